import { cpSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import {
  attachIdGen,
  GaplessNumber,
  GeneratedValue,
  GenericGenerator,
  IdGenSubscriber,
  idGenSubscriber,
  SnowflakeId,
  TableGenerator,
  Ulid,
  UpdateTimestamp,
  UuidGenerator,
} from 'nestjs-idgen/standalone';
import {
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { afterTest } from '../support/cleanup.js';
import { mariadb, on, postgres, sqlite, temporaryFolder } from '../support/databases.js';
import { item, range, times } from '../support/helpers.js';
import { withoutWrappers, wrappedMethods } from '../support/wrappers.js';

const batches: number[] = [];
class Labels {
  generate = () => 'unused';
  generateMany(contexts) {
    batches.push(contexts.length);
    return contexts.map(({ entity }) => `L-${entity.id}`);
  }
}

@Entity()
class Invoice {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column({ nullable: true, unique: true }) @GaplessNumber({ format: 'I-{seq}' }) number: string;
  @Column() @GenericGenerator({ use: Labels }) label: string;
  @Column() @TableGenerator() counted: number;
  @Column() @Ulid() ulid: string;
  @Column() @SnowflakeId() flake: string;
  @Column({ default: '' }) note: string;
  @Column({ precision: 3 }) @UpdateTimestamp() changedAt: Date;
  @OneToMany(() => Line, 'invoice', { cascade: true }) lines: any[];
}

@Entity()
class Line {
  @PrimaryGeneratedColumn() @GeneratedValue() id: number;
  @ManyToOne(() => Invoice, 'lines') invoice: any;
  @Column({ default: '' }) note: string;
}

@Entity()
class Token {
  @PrimaryGeneratedColumn('uuid') @UuidGenerator({ version: 7 }) id: string;
}

const ENTITIES = [Invoice, Line, Token];

on(postgres, 'the wrappers', (db) => {
  // This comes first, since a method stays wrapped.
  test('of an application with only sequences are few', async () => {
    await db.open([item(GeneratedValue())]);
    expect(wrappedMethods().filter((name) => !name.startsWith('DataSource.'))).toEqual([
      'InsertQueryBuilder.execute',
      'Subject.createValueSetAndPopChangeMap',
      'Subject.recompute',
      'SubjectExecutor.execute',
    ]);
  });
});

on([postgres, mariadb, sqlite], 'IdGenSubscriber', (db) => {
  test('alone gives every kind of id to save, insert and cascades, in one batch', async () => {
    const { manager, ids } = await db.open(ENTITIES);
    withoutWrappers();
    batches.length = 0;
    const saved: any[] = await manager.save(Invoice, [{ lines: [{}, {}] }, { lines: [{}] }, {}]);
    const inserted: any[] = [{}, {}];
    await manager.transaction((inside) => inside.insert(Invoice, inserted));
    expect(batches).toEqual([3, 2]);
    const stored = await manager.find(Invoice, { order: { id: 'ASC' } });
    expect(stored.map(({ id, number, label, counted }) => [id, number, label, counted])).toEqual(
      range(1, 5).map((id) => [id, `I-${id}`, `L-${id}`, id]),
    );
    expect([...saved, ...inserted]).toMatchObject(stored.map(({ note, lines, ...row }) => row));
    expect((await ids.audit(Invoice)).ok).toBe(true);

    const line: any = {};
    await manager.insert(Line, line);
    const lines = await manager.find(Line, { relations: { invoice: true }, order: { id: 'ASC' } });
    expect(lines.map(({ id, invoice }) => [id, invoice?.id])).toEqual([
      ...saved.flatMap(({ id, lines: own = [] }) => own.map((one) => [one.id, id])),
      [line.id, undefined],
    ]);

    const tokens: any[] = [await manager.save(Token, {}), {}];
    await manager.insert(Token, tokens[1]);
    expect(await manager.find(Token, { order: { id: 'ASC' } })).toEqual(tokens);
    expect(tokens.map(({ id }) => id[14])).toEqual(['7', '7']);
  });

  test('alone moves a timestamp in save and update', async () => {
    const { manager } = await db.open(ENTITIES);
    withoutWrappers();
    const changedAt = new Date(0);
    await manager.save(Invoice, [{ changedAt }, { changedAt }]);
    await manager.save(Invoice, { id: 1, note: 'saved' });
    await manager.update(Invoice, 2, { note: 'updated' });
    const stored = await manager.find(Invoice);
    expect(stored.map((row) => row.changedAt > changedAt)).toEqual([true, true]);
  });

  test('is first in the list, once, however many writes run beside an async subscriber', async () => {
    const Item = item(GeneratedValue());
    const { ds, manager, ids } = await db.open([Item]);
    const [lengths, seen] = [new Set<number>(), new Set<number>()];
    const own = {
      async beforeInsert({ entity }) {
        seen.add(entity.id);
        await new Promise((done) => setImmediate(done));
        lengths.add(ds.subscribers.length);
      },
    };
    const length = ds.subscribers.push(own);
    await Promise.all(times(200, () => manager.insert(Item, {})));
    expect([[...lengths], seen.size]).toEqual([[length], 200]);
    const ours = () =>
      ds.subscribers.flatMap((one, at) => (one instanceof IdGenSubscriber ? at : []));
    expect(ours()).toEqual([0]);
    await ids.close();
    expect(ours()).toEqual([]);
  });
});

on(postgres, 'a data source from a second copy of TypeORM', (db) => {
  async function connect(moreOptions = () => ({})) {
    // Inside the project, where the copy finds its dependencies.
    const folder = join(temporaryFolder(resolve('.data')), 'node_modules/typeorm');
    cpSync('node_modules/typeorm', folder, {
      recursive: true,
      filter: (file) => !/\.(map|d\.ts)$|\/browser$/.test(file),
    });
    const { DataSource } = createRequire(import.meta.url)(folder);
    const ds = new DataSource({
      ...(await db.fresh()).options,
      entities: ENTITIES,
      synchronize: true,
      ...moreOptions(),
    });
    afterTest(() => ds.destroy());
    return ds.initialize();
  }

  test('gets its values, and its own classes are wrapped', async () => {
    const ds = await connect();
    await attachIdGen(ds, { logger: { log() {}, warn: (message) => expect(message).toBe('') } });
    const invoice = await ds.manager.save(Invoice, { lines: [{}] });
    expect(invoice).toMatchObject({ id: 1, number: 'I-1', lines: [{ id: 1 }] });
    // Only the wrappers hear of a failure and of an upsert.
    const failed = { note: null };
    await expect(ds.manager.save(Invoice, failed)).rejects.toThrow('not-null');
    expect(failed).toMatchObject({ id: undefined, number: undefined });
    await expect(ds.manager.upsert(Invoice, {}, ['id'])).rejects.toThrow('would leave a gap');
  });

  test('is found by idGenSubscriber', async () => {
    const logger = { log() {}, warn() {} };
    const ds = await connect(() => ({ subscribers: [idGenSubscriber({ logger })] }));
    expect(await ds.manager.save(Invoice, {})).toMatchObject({ id: 1, number: 'I-1' });
    expect(ds.subscribers[0]).toBeInstanceOf(IdGenSubscriber);
  });
});
