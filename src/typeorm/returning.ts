import type { ObjectLiteral } from 'typeorm';

/** Expressions that we add to the RETURNING clause of a TypeORM statement, and hide from its caller. */
export class ExtraReturning {
  private readonly expressions: string[] = [];

  get isEmpty(): boolean {
    return this.expressions.length === 0;
  }

  /** Adds expressions. The returned function removes their values from a result, and lists them by row. */
  add(expressions: readonly string[]): (result: { raw: unknown }) => unknown[][] {
    const first = this.expressions.length;
    const aliases = expressions.map((_, index) => `idgen_${first + index}`);
    this.expressions.push(...expressions.map((sql, index) => `${sql} AS ${aliases[index]}`));
    return (result) => {
      const records = (Array.isArray(result.raw) ? result.raw : []) as ObjectLiteral[];
      const rows = records.map((record) => aliases.map((alias): unknown => record[alias]));
      for (const record of records) for (const alias of aliases) delete record[alias];
      if (records[0] && Object.keys(records[0]).length === 0) result.raw = [];
      return rows;
    };
  }

  /** Appends after TypeORM has substituted names and parameters, which must not touch our expressions. */
  appendTo(sql: string, builder: object, statement: 'insert' | 'update'): string {
    if (this.isEmpty) return sql;
    const own = (
      builder as { createReturningExpression(type: string): string }
    ).createReturningExpression(statement);
    return `${sql}${own ? ',' : ' RETURNING'} ${this.expressions.join(', ')}`;
  }
}
