import type { QueryRunner } from 'typeorm';
import { displayName, type ObjectName, type WeakStorage } from '../counters/counter-store.js';
import type { Database } from '../database.js';
import type { Syntax } from '../dialect.js';
import { qualify } from '../sql/statements.js';

/** A table whose layout is this library's. Users keep data in it, so layouts only grow. */
export abstract class OwnTable {
  /** Creates the table, where start-up could not. Runs before its first use, until it passes. */
  pendingChecks?: () => Promise<void>;
  protected readonly syntax: Syntax;
  protected readonly table: string;

  constructor(
    protected readonly database: Database,
    protected readonly name: ObjectName,
    private readonly columns: string,
  ) {
    this.syntax = database.dialect.syntax;
    this.table = qualify(this.syntax, name);
  }

  get label(): string {
    return displayName(this.name);
  }

  async exists(runner: QueryRunner): Promise<boolean> {
    return (await this.database.dialect.findObjects(runner, this.name)).length > 0;
  }

  async prepare(): Promise<void> {
    await this.pendingChecks?.();
    this.pendingChecks = undefined;
  }

  async weakStorage(runner: QueryRunner): Promise<WeakStorage | undefined> {
    const column = { table: this.name, name: this.syntax.fold(this.columns.split(' ')[0]!) };
    return (await this.database.dialect.inspectColumn(runner, column))?.storage;
  }

  createSql(): string[] {
    return [this.syntax.createTable(this.table, this.columns)];
  }
}

/** JSON in ASCII, which any character set stores and no two values share. */
export function asciiJson(value: unknown): string {
  return inAscii(JSON.stringify(value));
}

export function inAscii(json: string): string {
  return json.replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
