import { asWords, classpathOf, jdbcSettings } from '../../scripts/lib/java.js';
import { LineProcess } from '../../scripts/lib/line-process.js';
import { afterTest } from '../support/cleanup.js';
import type { Place } from '../support/databases.js';

/** How each side is configured. */
export interface Pairing {
  peer: string;
  settings?: Record<string, unknown>;
  compatibleWith: string;
  tuning?: object;
  unit?: keyof typeof ENTITIES;
}

export const ENTITIES = {
  strategies: ['SequenceItem', 'TableItem', 'AutoItem'],
  defaults: ['BareSequenceItem', 'BareTableItem', 'NamedSequenceItem', 'NamedTableItem'],
  single: ['SequenceItem', 'SingleTableItem', 'AutoItem'],
  sequence: ['SequenceItem'],
  bare: ['BareSequenceItem', 'BareTableItem'],
  uuid: ['UuidItem'],
};

const running = new Map<string, LineProcess>();
afterAll(() => Promise.all([...running.values()].map((process) => process.kill())));

/** A process that lives from test to test, because starting one is most of a test's time. */
abstract class Writer {
  private opened: string[];

  constructor(
    private readonly key: string,
    readonly name: string,
  ) {}

  protected abstract spawn(): LineProcess;

  protected async openWith(...words: string[]) {
    this.opened = words;
    afterTest(() => this.send('close'));
    await this.send('open', ...words);
    return this;
  }

  send(...words: unknown[]) {
    if (!running.has(this.key)) running.set(this.key, this.spawn());
    return running.get(this.key).send(...words);
  }

  async insert(entity: string, count: number): Promise<number[]> {
    return (await this.send('insert', entity, count, this.name)).map(Number);
  }

  async restart() {
    await running.get(this.key).kill();
    running.delete(this.key);
    await this.send('open', ...this.opened);
  }
}

export class JavaWriter extends Writer {
  constructor(private readonly pairing: Pairing) {
    super(pairing.peer, 'java');
  }

  protected spawn() {
    return new LineProcess('java', [
      '-XX:TieredStopAtLevel=1',
      '-XX:+UseSerialGC',
      '-cp',
      classpathOf(this.pairing.peer),
      'idgen.Writer',
    ]);
  }

  open(place: Place, schema: 'create' | 'validate') {
    const { peer, settings, unit = 'strategies' } = this.pairing;
    const own =
      peer === 'eclipselink'
        ? {
            'eclipselink.jdbc.batch-writing': 'JDBC',
            'eclipselink.cache.shared.default': false,
            'eclipselink.jpa.uppercase-column-names': false,
            ...(schema === 'create'
              ? { 'eclipselink.ddl-generation': 'create-tables' }
              : { 'eclipselink.session.customizer': 'idgen.eclipselink.CheckSchema' }),
          }
        : {
            'hibernate.hbm2ddl.auto': schema === 'create' ? 'create-only' : 'validate',
            'hibernate.jdbc.batch_size': 100,
            // Spring Boot's default.
            'hibernate.physical_naming_strategy':
              'org.hibernate.boot.model.naming.CamelCaseToUnderscoresNamingStrategy',
          };
    return this.openWith(unit, ...asWords({ ...jdbcSettings(place.options), ...own, ...settings }));
  }
}

/** The one named 'bulk' uses `insertAll`, and any other `save`. */
export class NodeWriter extends Writer {
  constructor(
    private readonly pairing: Pairing,
    name = 'node',
  ) {
    super(name, name);
  }

  protected spawn() {
    return new LineProcess(process.execPath, ['test/interop/node-writer.js']);
  }

  open(place: Place, schema: 'create' | 'validate') {
    const { compatibleWith, tuning, unit = 'strategies' } = this.pairing;
    return this.openWith(
      JSON.stringify({
        database: place.options,
        names: ENTITIES[unit],
        create: schema === 'create',
        compatibleWith,
        tuning,
      }),
    );
  }
}
