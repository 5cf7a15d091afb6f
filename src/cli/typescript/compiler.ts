import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import type TypeScript from 'typescript';

export function isTypeScript(path: string): boolean {
  return /(?<!\.d)\.[cm]?ts$/.test(path);
}

/**
 * Compiles a project's files with its own TypeScript and tsconfig.json. Faster loaders and
 * Node's type stripping emit no decorator metadata, from which TypeORM learns column types.
 */
export class ProjectCompiler {
  private readonly ts: typeof TypeScript;
  private readonly options: TypeScript.CompilerOptions;
  private readonly roots: string[];
  private program?: TypeScript.Program;

  constructor(entry: string) {
    const ts = (this.ts = projectTypeScript(entry));
    const configFile = ts.findConfigFile(dirname(entry), (path) => ts.sys.fileExists(path));
    const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: (): void => undefined };
    const config = configFile
      ? ts.getParsedCommandLineOfConfigFile(configFile, {}, host)
      : undefined;
    this.roots = [entry, ...(config?.fileNames ?? [])];
    const stated = config?.options ?? {
      module: ts.ModuleKind.NodeNext,
      target: ts.ScriptTarget.ES2022,
      useDefineForClassFields: false,
    };
    const output = {
      noEmit: false,
      noEmitOnError: false,
      emitDeclarationOnly: false,
      declaration: false,
      declarationMap: false,
      composite: false,
      incremental: false,
      sourceMap: false,
    };
    this.options = {
      ...stated,
      ...output,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
    };
  }

  /** Whether the emitted file uses `import`. */
  isModule(path: string): boolean {
    const { ts, options } = this;
    if (/\.[cm]ts$/.test(path)) return path.endsWith('.mts');
    const kind = options.module ?? ts.ModuleKind.CommonJS;
    if (kind < ts.ModuleKind.Node16 || kind === ts.ModuleKind.Preserve)
      return kind >= ts.ModuleKind.ES2015;
    return (
      ts.getImpliedNodeFormatForFile(path, undefined, ts.sys, options) === ts.ModuleKind.ESNext
    );
  }

  /** The project's source file that an import resolves to, following `.js` extensions and `paths`. */
  resolve(specifier: string, from: string): string | undefined {
    if (!isTypeScript(from)) return undefined;
    const found = this.ts.resolveModuleName(
      specifier,
      from,
      this.options,
      this.ts.sys,
    ).resolvedModule;
    return found && !found.isExternalLibraryImport && isTypeScript(found.resolvedFileName)
      ? resolve(found.resolvedFileName)
      : undefined;
  }

  compile(path: string): string {
    const { ts, options } = this;
    this.program ??= ts.createProgram(this.roots, options);
    const program = this.program.getSourceFile(path)
      ? this.program
      : ts.createProgram([path], options);
    const source = program.getSourceFile(path);
    const [mistake] = program.getSyntacticDiagnostics(source);
    if (mistake) {
      const line = mistake.file.getLineAndCharacterOfPosition(mistake.start).line + 1;
      throw new SyntaxError(
        `${path}:${line}: ${ts.flattenDiagnosticMessageText(mistake.messageText, ' ')}`,
      );
    }
    let code = '';
    program.emit(source, (_, text) => (code = text));
    return code;
  }
}

function projectTypeScript(entry: string): typeof TypeScript {
  let ts: typeof TypeScript | undefined;
  try {
    ts = createRequire(entry)('typescript') as typeof TypeScript;
  } catch {
    // Reported below, together with versions that have no compiler API.
  }
  if (ts?.createProgram) return ts;
  throw new Error(
    'reading TypeScript needs the typescript package, version 5 or 6. Install it, or give -d the compiled JavaScript.',
  );
}
