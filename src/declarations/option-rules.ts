import { inspect } from 'node:util';

/** What one option must be. `must` completes "<option> must be …". */
export interface Rule {
  readonly must: string;
  readonly required?: boolean;
  test(value: unknown): boolean;
}

/** A rule for every option, so that none can be forgotten. */
export type Rules<Options> = Record<keyof Options, Rule>;

export interface OptionFault {
  readonly option?: string;
  readonly causeAndFix: string;
}

export function rule(must: string, test: Rule['test']): Rule {
  return { must, test };
}

export function required(optional: Rule): Rule {
  return { ...optional, required: true };
}

export function oneOf(...values: unknown[]): Rule {
  return rule(`one of the following values: ${values.join(', ')}`, (value) =>
    values.includes(value),
  );
}

export function whole(lowest: number, highest: number): Rule {
  return rule(`a whole number from ${lowest} to ${highest}`, (value) =>
    isWhole(value, lowest, highest),
  );
}

export function isWhole(
  value: unknown,
  lowest: number,
  highest: number = Number.MAX_SAFE_INTEGER,
): boolean {
  return Number.isInteger(value) && (value as number) >= lowest && (value as number) <= highest;
}

export const A_NAME = rule(
  'text of 1 to 255 characters',
  (value) => typeof value === 'string' && /^[^\0]{1,255}$/.test(value),
);

export function faultsIn(rules: Record<string, Rule>, options: unknown): OptionFault[] {
  if (typeof options !== 'object' || options === null)
    return [{ causeAndFix: `the options are ${show(options)}. Pass an object.` }];
  const faults = Object.keys(options)
    .filter((option) => !Object.hasOwn(rules, option))
    .map((option) => ({
      option,
      causeAndFix: `there is no option "${option}". Use one of: ${Object.keys(rules).join(', ')}.`,
    }));
  for (const [option, expected] of Object.entries(rules)) {
    const value: unknown = Reflect.get(options, option);
    if ((value !== undefined || expected.required) && !expected.test(value))
      faults.push({
        option,
        causeAndFix: `${option} must be ${expected.must}, not ${show(value)}.`,
      });
  }
  return faults;
}

/** Objects are not shown, since one passed by mistake may hold a password. */
export function show(value: unknown): string {
  return inspect(value, { depth: -1, maxStringLength: 60 });
}
