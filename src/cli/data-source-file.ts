import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { DataSource } from 'typeorm';
import { IdGenError, invalidArgument, messageOf } from '../common/errors.js';
import { Tenants } from '../features/tenants/tenants.js';
import { hostByHand } from '../service/by-hand.js';
import { DataSourceRuntime } from '../service/data-source-runtime.js';
import type { IdGenOptions } from '../service/options.js';
import type { Subject } from './commands.js';
import { isTypeScript } from './typescript/compiler.js';
import { loadTypeScript } from './typescript/load.js';

/** Runs `command` on the file's data source, opened without `synchronize`, migrations or `dropSchema`. */
export async function withDataSource<Result>(
  file: string,
  schema: string | undefined,
  command: (subject: Subject) => Promise<Result>,
): Promise<Result> {
  const exported = await exportsOf(file);
  const dataSource = await onlyDataSource(exported, file);
  if (!dataSource.isInitialized) await open(dataSource);
  try {
    // `idGenOptions` may also hold the Nest module's own options, which do not apply here.
    const {
      dataSource: _name,
      global: _global,
      imports: _imports,
      ...options
    } = ((await exported.idGenOptions) ?? {}) as IdGenOptions & Record<string, unknown>;
    // A stand-in host (`true`) accepts generator classes that only Nest can build.
    const runtime = await DataSourceRuntime.plan(dataSource, options, hostByHand({}, true));
    try {
      runtime.resources.problems.throwIfAny();
      const tenant =
        schema === undefined ? undefined : await new Tenants(runtime).confirmed(schema);
      return await command({
        dataSource,
        tenant: schema,
        mapping: runtime.mapping,
        settings: runtime.settings,
        schema: tenant?.schema ?? runtime.schema,
      });
    } finally {
      await runtime.resources.close();
    }
  } finally {
    await dataSource.destroy();
  }
}

export async function dataSourceOf(file: string): Promise<DataSource> {
  return onlyDataSource(await exportsOf(file), file);
}

async function exportsOf(file: string): Promise<Record<string, unknown>> {
  const path = resolve(file);
  if (!existsSync(path))
    throw invalidArgument(
      `There is no file ${file}. Give -d the file that exports your DataSource.`,
    );
  try {
    const module = (
      isTypeScript(path) ? await loadTypeScript(path) : await import(pathToFileURL(path).href)
    ) as { default?: object };
    // Imported CommonJS has its exports under `default`.
    return {
      ...(isDataSource(module) ? { default: module } : module),
      ...(!isDataSource(module.default) && module.default),
      ...(module.default instanceof Promise && { default: module.default }),
    };
  } catch (error) {
    throw invalidArgument(`Could not load ${file}: ${messageOf(error)}`);
  }
}

async function onlyDataSource(
  exported: Record<string, unknown>,
  file: string,
): Promise<DataSource> {
  const [dataSource, other] = new Set(
    (await Promise.all(Object.values(exported))).filter(isDataSource),
  );
  if (dataSource && !other) return dataSource;
  throw invalidArgument(
    `${file} exports ${dataSource ? 'several data sources' : 'no data source'}. Export exactly one DataSource, as for TypeORM's own command.`,
  );
}

function isDataSource(value: unknown): value is DataSource {
  return (
    (value as Record<string, unknown> | undefined)?.['@instanceof'] === Symbol.for('DataSource')
  );
}

export async function open(dataSource: DataSource, overrides: object = {}): Promise<void> {
  const readOnly = {
    synchronize: false,
    migrationsRun: false,
    dropSchema: false,
    installExtensions: false,
    logging: [],
    subscribers: [],
    migrations: [],
    ...overrides,
  };
  try {
    await dataSource.setOptions(readOnly).initialize();
  } catch (cause) {
    const reachedDatabase =
      typeof (cause as { code?: unknown }).code === 'string' &&
      !/^(ERR_|MODULE_)/.test((cause as { code: string }).code);
    const code =
      reachedDatabase || /timeout|Connection terminated/i.test(messageOf(cause))
        ? 'DATABASE_FAILED'
        : 'INVALID_CONFIGURATION';
    throw new IdGenError(
      code,
      `Could not open the data source: ${messageOf(cause)}. Check its options and that the database is up.`,
      { cause },
    );
  }
}
