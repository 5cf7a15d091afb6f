import { createRequire, Module, register } from 'node:module';
import { pathToFileURL } from 'node:url';
import { ProjectCompiler } from './compiler.js';

interface CommonJsLoader {
  _resolveFilename(
    this: unknown,
    request: string,
    parent?: { filename?: string },
    ...rest: unknown[]
  ): string;
  _extensions: Record<
    string,
    (module: { _compile(code: string, path: string): void }, path: string) => void
  >;
}

/** Loads a TypeScript file. The hooks stay, so that its imports and TypeORM's globs can load more. */
export async function loadTypeScript(entry: string): Promise<unknown> {
  const compiler = new ProjectCompiler(entry);
  if (compiler.isModule(entry)) {
    register('./esm-hooks.js', import.meta.url, { data: entry });
    return import(pathToFileURL(entry).href);
  }
  // Node 20 has no public hooks for require.
  const loader = Module as unknown as CommonJsLoader;
  const resolveFilename = loader._resolveFilename.bind(loader);
  loader._resolveFilename = (request, parent, ...rest): string =>
    compiler.resolve(request, parent?.filename ?? '') ?? resolveFilename(request, parent, ...rest);
  for (const extension of ['.ts', '.cts'])
    loader._extensions[extension] = (module, path): void =>
      module._compile(compiler.compile(path), path);
  return createRequire(entry)(entry);
}
