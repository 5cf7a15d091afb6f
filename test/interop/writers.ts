import { randomUUID } from 'node:crypto';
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
  /** Five times the rows, for the pairings that most users have. */
  isFull?: boolean;
}

export const ENTITIES = {
  strategies: ['SequenceItem', 'TableItem', 'AutoItem'],
  defaults: ['BareSequenceItem', 'BareTableItem', 'NamedSequenceItem', 'NamedTableItem'],
  single: ['SequenceItem', 'SingleTableItem', 'AutoItem'],
  sequence: ['SequenceItem'],
  bare: ['BareSequenceItem', 'BareTableItem'],
  uuid: ['UuidItem'],
  inherited: ['CatItem', 'DogItem'],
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

  async stop() {
    await running.get(this.key).kill();
    running.delete(this.key);
  }

  async restart() {
    // H2 lives in Hibernate's process.
    if (this.key !== 'h2') await this.stop();
    await this.send('open', ...this.opened);
  }
}

export function startJava(peer: string, main: string, properties = {}) {
  const classpath = process.env.H2_CLASSPATH ?? classpathOf(peer);
  const program =
    peer === 'quarkus'
      ? ['-jar', 'test/java/target/quarkus/quarkus-app/quarkus-run.jar']
      : ['-cp', classpath, main];
  return new LineProcess('java', [
    '-XX:TieredStopAtLevel=1',
    '-XX:+UseSerialGC',
    ...asWords(properties).map((word) => `-D${word}`),
    ...program,
  ]);
}

/** Spring Boot or Quarkus, which are told their database as they start, and nothing else. */
export class FrameworkWriter extends Writer {
  private properties: object;

  constructor(private readonly peer: string) {
    super(`${peer} ${randomUUID()}`, 'java');
  }

  protected spawn() {
    return startJava(this.peer, 'idgen.spring.Application', this.properties);
  }

  open(place: Place) {
    const [url, , username, password] = Object.values(jdbcSettings(place.options));
    const prefix = this.peer === 'quarkus' ? 'quarkus.datasource' : 'spring.datasource';
    this.properties = {
      [`${prefix}.${this.peer === 'quarkus' ? 'jdbc.url' : 'url'}`]: url,
      [`${prefix}.username`]: username,
      [`${prefix}.password`]: password,
    };
    afterTest(() => this.stop());
    return this.openWith('strategies');
  }
}

export class JavaWriter extends Writer {
  constructor(private readonly pairing: Pairing) {
    super(pairing.peer, 'java');
  }

  protected spawn() {
    const { peer } = this.pairing;
    return startJava(peer, peer === 'h2' ? 'idgen.h2.Server' : 'idgen.Writer');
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
    const { compatibleWith, tuning, isFull, unit = 'strategies' } = this.pairing;
    return this.openWith(
      JSON.stringify({
        database: place.options,
        names: ENTITIES[unit],
        create: schema === 'create',
        compatibleWith,
        tuning,
        // A few large fetches would serve a whole short run, and the writers would hardly meet.
        maxPrefetch: isFull ? undefined : 200,
      }),
    );
  }
}
