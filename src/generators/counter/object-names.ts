import type { DataSource } from 'typeorm';
import type { CounterLocation, ObjectName } from '../../storage/counters/counter-store.js';

const PART = '"(?:[^"]|"")+"|`[^`]+`|[^.]+';
const QUALIFIED = new RegExp(`^(?:(${PART})\\.)?(${PART})$`);

/**
 * Reads `name` or `schema.name`, each part with or without quotes, as JPA does.
 * A physical name has been through the naming strategy once.
 */
export function parseObjectName(
  dataSource: DataSource,
  text: string,
  schema?: string,
  isPhysical = false,
): ObjectName {
  const [, qualifier = schema, part = text] = QUALIFIED.exec(text) ?? [];
  const name = unquote(part);
  return {
    schema:
      qualifier === undefined
        ? (dataSource.options as { schema?: string }).schema
        : unquote(qualifier),
    name: name === part && !isPhysical ? dataSource.namingStrategy.tableName(name, name) : name,
    exact: name !== part,
  };
}

export function unquote(part: string): string {
  if (/^".+"$/s.test(part)) return part.slice(1, -1).replaceAll('""', '"');
  return /^`.+`$/s.test(part) ? part.slice(1, -1) : part;
}

/** A key that is the same for every spelling of one counter's name, and in every environment. */
export function counterKey(dataSource: DataSource, location: CounterLocation): string {
  if ('column' in location)
    return `own ${pathOf([location.column.table.schema, location.column.table.name, location.column.name])}`;
  const { schema, name, exact } = 'sequence' in location ? location.sequence : location.table;
  const { driver } = dataSource;
  const home = (driver.schema ?? driver.database)?.toLowerCase();
  const qualifier = schema?.toLowerCase() === home ? undefined : schema?.toLowerCase();
  const row =
    'sequence' in location ? [] : [location.valueColumn.toLowerCase(), location.key?.value];
  return pathOf([qualifier ?? '', exact ? name : name.toLowerCase(), ...row]);
}

/** Joins names so that no two lists give the same text. */
export function pathOf(names: readonly (string | undefined)[]): string {
  return names.map((name = '') => name.replace(/[%/]/g, encodeURIComponent)).join('/');
}
