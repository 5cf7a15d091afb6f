import { DataSource } from 'typeorm';
import { invalidArgument, messageOf } from '../../common/errors.js';
import type { CommandResult } from '../commands.js';
import { dataSourceOf, open } from '../data-source-file.js';
import type { Options } from './arithmetic.js';
import { readCatalog } from './catalog.js';
import { inspectingOptions, optionsOfUrl } from './drivers.js';
import { reportOf } from './report.js';
import { survey } from './survey.js';
import { textOf } from './text.js';

export interface InspectFlags {
  readonly dataSource?: string;
  readonly url?: string;
  readonly schema?: string;
}

export async function inspect(flags: InspectFlags): Promise<CommandResult> {
  const { schema } = flags;
  const dataSource = await dataSourceFor(flags);
  if (!dataSource.isInitialized) await open(dataSource, inspectingOptions(dataSource));
  try {
    const catalog = await readCatalog(dataSource, schema);
    const named = catalog.family === 'SQLite' ? undefined : schema;
    const report = reportOf(await survey(catalog), named);
    const place: Options = named
      ? { [catalog.family === 'MySQL' ? 'database' : 'schema']: named }
      : {};
    return { text: textOf(report, place), data: report };
  } finally {
    await dataSource.destroy();
  }
}

async function dataSourceFor({ dataSource: file, url }: InspectFlags): Promise<DataSource> {
  if (url && !file) return new DataSource(optionsOfUrl(url));
  if (url || !file)
    throw invalidArgument(
      'Name the database in one way: -d ormconfig.ts, or --url postgres://user@host/database',
    );
  try {
    return await dataSourceOf(file);
  } catch (error) {
    throw invalidArgument(`${messageOf(error)}\nWith --url, inspect needs no file.`);
  }
}
