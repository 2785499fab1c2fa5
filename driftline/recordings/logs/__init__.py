"""Reading logs as people save them, in bounded memory."""
