// CommonJS, since only its `require` loads a module late and at once, and is also followed by bundlers.
exports.loadCroner = () => require('croner');
