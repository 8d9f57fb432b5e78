// In an ES module that esbuild has bundled, CommonJS packages such as kafkajs cannot load Node's own modules unless
// there is a global `require` (https://github.com/evanw/esbuild/issues/1921). Anywhere else this changes nothing.
try {
  require('node:module');
} catch {
  globalThis.require ??= process.getBuiltinModule('node:module').createRequire(`${process.cwd()}/`);
}
