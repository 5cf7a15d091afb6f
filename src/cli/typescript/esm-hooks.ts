import type { InitializeHook, LoadHook, ResolveHook } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isTypeScript, ProjectCompiler } from './compiler.js';

let compiler: ProjectCompiler;

export const initialize: InitializeHook<string> = (entry) => {
  compiler = new ProjectCompiler(entry);
};

export const resolve: ResolveHook = (specifier, context, next) => {
  const source =
    context.parentURL?.startsWith('file:') &&
    compiler.resolve(specifier, fileURLToPath(context.parentURL));
  return source
    ? { url: pathToFileURL(source).href, shortCircuit: true }
    : next(specifier, context);
};

export const load: LoadHook = (url, context, next) => {
  if (!url.startsWith('file:') || !isTypeScript(url)) return next(url, context);
  const path = fileURLToPath(url);
  return {
    format: compiler.isModule(path) ? 'module' : 'commonjs',
    source: compiler.compile(path),
    shortCircuit: true,
  };
};
