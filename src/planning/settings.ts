import type { Definition } from '../declarations/declarations.js';
import type { IdGeneratorClass } from '../generators/id-generator.js';
import type { ResourceSettings } from '../generators/resources.js';

/** The module's options as the core reads them, with every default filled in. */
export interface Settings extends ResourceSettings {
  readonly generators: GeneratorTable;
  readonly columns: Record<string, string | Definition>;
  readonly schema: 'create' | 'validate' | 'none';
  readonly onDrift: 'warn' | 'fail' | 'resync';
  readonly warnAt: number;
  readonly fastWrites: boolean;
}

/** Generators by name: a definition, or a class of the application's. */
export type GeneratorTable = Record<string, Definition | IdGeneratorClass>;
