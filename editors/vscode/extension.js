// Starts `rocc lsp` for .rom files.
const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const server = { command: workspace.getConfiguration("rocc").get("command"), args: ["lsp"] };
  client = new LanguageClient("rocc", "rocc", server, {
    documentSelector: [{ language: "rom" }],
    synchronize: { fileEvents: workspace.createFileSystemWatcher("**/*.{csv,tsv,txt,xlsx}") },
  });
  return client.start();
};

exports.deactivate = () => client?.stop();
