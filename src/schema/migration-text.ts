import type { MigrationStep } from './migration.js';
import { script } from './review.js';

export type MigrationFormat = 'ts' | 'esm' | 'cjs' | 'sql';

export const DOWNTIME_NOTICE =
  'STOP EVERY RUNNING INSTANCE FIRST, Java ones too: they would go on with the old blocks.';
const KEPT_NOTICE = 'What up created stays: a counter that started over would repeat its ids.';

export function migrationText(
  steps: readonly MigrationStep[],
  className: string,
  format: MigrationFormat,
): string {
  if (format === 'sql')
    return `${steps.map((step) => [...comments(step, '--'), script(step.up)].join('\n')).join('\n\n')}\n`;

  const signature = format === 'ts' ? '(queryRunner: QueryRunner): Promise<void>' : '(queryRunner)';
  const method = (name: string, lines: string[], parameters = signature): string =>
    [`  async ${name}${parameters} {`, ...lines.map((line) => `    ${line}`), '  }'].join('\n');
  const reversible = steps.filter((step) => step.down.length > 0).reverse();
  const down = reversible.flatMap((step) => [`// ${DOWNTIME_NOTICE}`, ...step.down.map(query)]);
  const body = [
    `  name = ${JSON.stringify(className)};`,
    method(
      'up',
      steps.flatMap((step) => [...comments(step, '//'), ...step.up.map(query)]),
    ),
    method(
      'down',
      [`// ${KEPT_NOTICE}`, ...down],
      down.length > 0 ? signature : signature.replace(/\(.*?\)/, '()'),
    ),
  ].join('\n\n');
  const opening = {
    ts: `import type { MigrationInterface, QueryRunner } from 'typeorm';\n\nexport class ${className} implements MigrationInterface`,
    esm: `export class ${className}`,
    cjs: `exports.${className} = class ${className}`,
  };
  return `${opening[format]} {\n${body}\n}\n`;
}

function comments({ description, needsDowntime }: MigrationStep, marker: string): string[] {
  // A line break in a name would end the comment, and `${` would start a Flyway placeholder.
  const line = description.replace(/[\p{Cc}\u2028\u2029$]/gu, ' ');
  return [`${marker} ${line}`, ...(needsDowntime ? [`${marker} ${DOWNTIME_NOTICE}`] : [])];
}

function query(sql: string): string {
  return `await queryRunner.query(\`${sql.replace(/[\\`]|\$(?=\{)/g, '\\$&').replaceAll('\r', '\\r')}\`);`;
}
