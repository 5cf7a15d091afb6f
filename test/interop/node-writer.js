// The entities of test/java, ported line by line, behind the same commands.
import 'reflect-metadata';
import {
  attachIdGen,
  binaryUuid,
  GeneratedValue,
  SequenceGenerator,
  TableGenerator,
} from 'nestjs-idgen/standalone';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { serveLines } from '../../scripts/lib/line-process.js';
import { withStandIn } from '../support/h2-drivers.js';

/** The property names a generator, and its class declares it. */
function keyed(options) {
  return (prototype, property) => {
    GeneratedValue({ strategy: 'sequence', generator: 'key' })(prototype, property);
    SequenceGenerator({ name: 'key', allocationSize: 1, ...options })(prototype.constructor);
  };
}

// `tuning` stands for the Java side's settings, such as its preferred optimizer.
function decoratorsFor({ sequence, table, auto, sequenceIsIdentity }) {
  const orIdentity = (decorator) =>
    sequenceIsIdentity ? GeneratedValue({ strategy: 'identity' }) : decorator;
  return {
    SequenceItem: orIdentity(
      SequenceGenerator({ name: 'sequence_gen', sequenceName: 'item_ids', ...sequence }),
    ),
    TableItem: TableGenerator({
      name: 'table_gen',
      table: 'counters',
      pkColumnName: 'counter_name',
      valueColumnName: 'counter_value',
      pkColumnValue: 'item',
      ...table,
    }),
    AutoItem: auto ? SequenceGenerator(auto) : GeneratedValue(),
    SingleTableItem: TableGenerator({ name: 'single_gen', allocationSize: 1 }),
    BareSequenceItem: orIdentity(GeneratedValue({ strategy: 'sequence' })),
    BareTableItem: GeneratedValue({ strategy: 'table' }),
    NamedSequenceItem: orIdentity(
      SequenceGenerator({ name: 'named_sequence', initialValue: 1000, allocationSize: 20 }),
    ),
    NamedTableItem: TableGenerator({ name: 'named_table', initialValue: 1000, allocationSize: 20 }),
    UuidItem: GeneratedValue(),
    CatItem: keyed({ sequenceName: 'cat_ids', initialValue: 100 }),
    DogItem: keyed({ sequenceName: 'dog_ids', initialValue: 5000 }),
  };
}

/** Java's unquoted names are in capitals on Oracle. */
function entity(name, decorator, isOracle) {
  const named = (text) => (isOracle ? { name: text.replace(/\B[A-Z]/g, '_$&').toUpperCase() } : {});
  const Item = { [name]: class {} }[name];
  const id =
    name === 'UuidItem'
      ? { type: 'binary', length: 16, transformer: binaryUuid() }
      : { type: isOracle ? 'number' : 'bigint', ...named('id') };
  for (const decorate of [decorator, PrimaryColumn(id)]) decorate(Item.prototype, 'id');
  Column('varchar', { length: 255, nullable: true, ...named('writer') })(Item.prototype, 'writer');
  Entity(named(name))(Item);
  return Item;
}

let dataSource, ids, entities;

async function close() {
  await ids?.close();
  if (dataSource?.isInitialized) await dataSource.destroy();
}

await serveLines({
  async open(json) {
    await close();
    const { database, names, create, compatibleWith, maxPrefetch, tuning = {} } = JSON.parse(json);
    const decorators = decoratorsFor(tuning);
    entities = Object.fromEntries(
      names.map((name) => [name, entity(name, decorators[name], database.type === 'oracle')]),
    );
    dataSource = await new DataSource({
      ...withStandIn(database),
      entities: Object.values(entities),
      synchronize: create,
    }).initialize();
    ids = await attachIdGen(dataSource, {
      compatibleWith,
      maxPrefetch,
      logger: { log() {}, warn: console.error },
    });
  },
  async insert(name, count, writer = 'node') {
    const Item = entities[name];
    const rows = Array.from({ length: Number(count) }, () => ({ writer }));
    const inBulk = writer === 'bulk' && !dataSource.getMetadata(Item).primaryColumns[0].isGenerated;
    await (inBulk ? ids.insertAll(Item, rows) : dataSource.manager.save(Item, rows));
    return rows.map(({ id }) => id);
  },
  find: async (id) => (await dataSource.manager.findOneByOrFail(entities.UuidItem, { id })).writer,
  close,
});
