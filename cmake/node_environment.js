// Emscripten makes up an environment for getenv. This gives a program node's own.
Module['preRun'] = [].concat(Module['preRun'] || [], () => {
  if (typeof ENV !== 'undefined') // it exists only in a program that reads it
    Object.assign(ENV, process.env);
});
