"""What the commands are built from, each file named after its command if it has one."""
