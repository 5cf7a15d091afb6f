import { IdGenError } from './errors.js';

/** Collects start-up mistakes, so that one report shows them all. */
export class Problems {
  private readonly lines = new Set<string>();

  get isEmpty(): boolean {
    return this.lines.size === 0;
  }

  add(subject: string, causeAndFix: string): void {
    this.lines.add(`${subject}: ${causeAndFix}`);
  }

  throwIfAny(): void {
    if (this.isEmpty) return;
    const list = [...this.lines].map((line) => `- ${line.replaceAll('\n', '\n    ')}`);
    const count = list.length === 1 ? '1 problem' : `${list.length} problems`;
    throw new IdGenError(
      'INVALID_CONFIGURATION',
      `nestjs-idgen found ${count}:\n${list.join('\n')}`,
    );
  }
}
