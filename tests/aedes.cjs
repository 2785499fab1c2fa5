// Starts aedes on loopback: node aedes.cjs PORT, with aedes on NODE_PATH.
const { createServer } = require("node:net");
const { pathToFileURL } = require("node:url");

import(pathToFileURL(require.resolve("aedes"))).then(async ({ Aedes }) => {
  const broker = await Aedes.createBroker();
  createServer({ noDelay: true }, broker.handle).listen(Number(process.argv[2]), "127.0.0.1", () =>
    console.log("aedes is ready"),
  );
});
