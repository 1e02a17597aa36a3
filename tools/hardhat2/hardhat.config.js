// Hardhat starts a node only inside a project. Every setting keeps its default.
module.exports = {};
