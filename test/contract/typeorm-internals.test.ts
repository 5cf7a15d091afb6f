// What each file that reaches into TypeORM needs TypeORM's insides to be.
import {
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  getMetadataArgsStorage,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';
import { afterTest } from '../support/cleanup.js';
import { Database, on } from '../support/databases.js';

@Entity()
class Node {
  @PrimaryColumn() id: number;
  @Column({ default: 1 }) size: number;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Node, 'children') parent: any;
  @OneToMany(() => Node, 'parent', { cascade: true }) children: any[];
}

const inner = async (path: string) =>
  (await import(`typeorm/${path}.js`))[path.split('/').at(-1)].prototype;
const callsOf = (target, method: string) => {
  const calls = [];
  const original = target[method];
  target[method] = function (...parameters) {
    calls.push({ self: { ...this }, parameters });
    return original.apply(this, parameters);
  };
  afterTest(() => (target[method] = original));
  return calls;
};

on(new Database('sqljs'), "TypeORM's insides", (db) => {
  const connect = async () => (await db.fresh()).connect([Node]);

  test('save.ts: a save recomputes subjects, pops their changes, and fills objects last', async () => {
    const [subject, executor] = [
      await inner('persistence/Subject'),
      await inner('persistence/SubjectExecutor'),
    ];
    const [recomputed, popped] = [
      callsOf(subject, 'recompute'),
      callsOf(subject, 'createValueSetAndPopChangeMap'),
    ];
    const [executed, filled] = [
      callsOf(executor, 'execute'),
      callsOf(executor, 'updateSpecialColumnsInPersistedEntities'),
    ];
    const node = { id: 1 };
    await (await connect()).manager.save(Node, node, { listeners: false });
    expect(recomputed[0].self).toMatchObject({
      entity: node,
      canBeInserted: true,
      entityWithFulfilledIds: undefined,
    });
    expect(popped[0].self).toMatchObject({
      changeMaps: [{ value: 1 }],
      databaseEntityLoaded: true,
    });
    expect(executed[0].self).toMatchObject({
      insertSubjects: [{ entity: node }],
      options: { listeners: false },
      queryRunner: expect.anything(),
    });
    expect(filled).toHaveLength(1);
  });

  test('insert.ts and update.ts: save and softRemove go through the builders, which know their entity', async () => {
    const calls = [];
    for (const name of ['Insert', 'Update', 'SoftDelete'])
      calls.push(callsOf(await inner(`query-builder/${name}QueryBuilder`), 'execute'));
    const { manager } = await connect();
    await manager.softRemove(
      Node,
      await manager.save(Node, { ...(await manager.save(Node, { id: 1 })), size: 2 }),
    );
    expect(
      calls.map(([{ self }]) => [
        self.expressionMap.mainAlias.metadata.name,
        self.expressionMap.callListeners,
      ]),
    ).toEqual([
      ['Node', false],
      ['Node', false],
      ['Node', false],
    ]);
  });

  test('insert-statement.ts: the builder shows its rows, columns and conflict clause', async () => {
    const builder: any = (await connect())
      .createQueryBuilder()
      .insert()
      .into(Node, ['id'])
      .values([{ id: 1 }])
      .orUpdate(['size'], ['id']);
    expect(builder.expressionMap).toMatchObject({
      valuesSet: [{ id: 1 }],
      insertColumns: ['id'],
      onUpdate: { overwrite: ['size'], conflict: ['id'] },
      extraReturningColumns: [],
    });
    expect(builder.getInsertedColumns()).toMatchObject([{ propertyPath: 'id' }]);
    const rendered = callsOf(builder, 'getQueryAndParameters');
    expect(builder.getQuery()).toContain('"size" = EXCLUDED."size"');
    await builder.execute();
    expect(rendered).toHaveLength(1);
  });

  test('reload-order.ts: new rows are read back by a builder that gets their keys in where()', async () => {
    const calls = [
      callsOf(await inner('query-builder/ReturningResultsEntityUpdator'), 'insert'),
      callsOf(await inner('query-builder/SelectQueryBuilder'), 'where'),
    ];
    await (await connect()).manager.insert(Node, [{ id: 1 }, { id: 2 }]);
    expect([calls[0][0].self.queryRunner.manager !== undefined, calls[1][0].parameters[0]]).toEqual(
      [true, [{ id: 1 }, { id: 2 }]],
    );
  });

  test('short-cuts.ts: a save groups its inserts, and looks cascaded objects up, in one method each', async () => {
    const grouped = callsOf(await inner('persistence/SubjectExecutor'), 'groupBulkSubjects');
    const found = callsOf(
      await inner('persistence/subject-builder/CascadesSubjectBuilder'),
      'findByPersistEntityLike',
    );
    await (await connect()).manager.save(Node, { id: 1, children: [{ id: 2 }] });
    expect([
      grouped[0].parameters[1],
      found[0].parameters,
      found[0].self.allSubjects.length,
    ]).toEqual(['insert', [Node, expect.objectContaining({ id: 2 })], 2]);
  });

  test('cells.ts: text and whole numbers reach the driver as they are', async () => {
    const { driver } = await connect();
    const types = [String, Number, 'varchar', 'text', 'uuid', 'int', 'bigint', 'numeric'];
    for (const value of ['007', 7])
      expect(types.map((type) => driver.preparePersistentValue(value, { type } as any))).toEqual(
        types.map(() => value),
      );
  });

  test('update-statement.ts: updates and soft deletes render their SET clause in one method', async () => {
    const ds = await connect();
    const builders: any[] = [
      ds.createQueryBuilder().update(Node).set({ size: 2 }),
      ds.createQueryBuilder().softDelete().from(Node),
    ];
    expect(
      builders.map(({ expressionMap }) => [expressionMap.queryType, expressionMap.whereEntities]),
    ).toEqual([
      ['update', []],
      ['soft-delete', []],
    ]);
    for (const builder of builders)
      expect(builder.createUpdateExpression()).toMatch(/^UPDATE "node" SET /);
  });

  test('metadata.ts: keys and read-back columns come from methods of the metadata', async () => {
    const ds = await connect();
    const calls = ['getEntityIdMap', 'getInsertionReturningColumns'].map((name) =>
      callsOf(ds.getMetadata(Node), name),
    );
    await ds.manager.save(Node, { id: 1 });
    expect(calls.map(({ length }) => length > 0)).toEqual([true, true]);
  });

  test('listeners.ts: listenTo is asked isPrototypeOf, and runners count savepoints and broadcast', async () => {
    const ds = await connect();
    const seen = [];
    ds.subscribers.push({
      listenTo: () => ({ isPrototypeOf: (target) => target === Node }) as any,
      beforeInsert: ({ entity }) => void seen.push(entity),
    });
    await ds.transaction((outer) =>
      outer.transaction(async ({ queryRunner }: any) => {
        await queryRunner.broadcaster.broadcast(
          'BeforeInsert',
          ds.getMetadata(Node),
          queryRunner.transactionDepth,
        );
      }),
    );
    expect(seen).toEqual([2]);
  });

  test('binary-keys.ts: relations are loaded and edited by four classes', async () => {
    const methods = {
      RelationLoader: 'load',
      RelationIdLoader: 'load',
      RelationRemover: 'remove',
      RelationUpdater: 'update',
    };
    const calls = [];
    for (const [name, method] of Object.entries(methods))
      calls.push(callsOf(await inner(`query-builder/${name}`), method));
    const { manager } = await connect();
    await manager.save(Node, { id: 1, children: [{ id: 2 }] });
    await manager.find(Node, { relations: { children: true }, relationLoadStrategy: 'query' });
    await manager.createQueryBuilder().relation(Node, 'children').of(1).addAndRemove(2, 2);
    expect(calls.slice(0, 2).map(([{ parameters }]) => parameters[0].propertyPath)).toEqual([
      'children',
      'children',
    ]);
    expect(
      calls.slice(2).map(([{ self, parameters }]) => [self.expressionMap.of, parameters]),
    ).toEqual([
      [1, [2]],
      [1, [2]],
    ]);
  });

  test('data-source.ts: initialize builds metadata, then drops and migrates, through methods', async () => {
    const calls = ['buildMetadatas', 'dropDatabase', 'runMigrations'].map((name) =>
      callsOf(DataSource.prototype, name),
    );
    const ds = await (
      await db.fresh()
    ).connect([Node], {
      dropSchema: true,
      migrationsRun: true,
      subscribers: [class Unregistered {}],
    });
    await ds.synchronize(true);
    expect([calls.map(({ length }) => length), ds.subscribers]).toEqual([[1, 2, 1], []]);
  });

  test('sketch.ts: decorators are kept in a storage that filters by class', () => {
    const storage = getMetadataArgsStorage();
    expect(storage.filterColumns([Node])[0]).toMatchObject({
      propertyName: 'id',
      options: { primary: true, type: Number },
    });
    expect(storage.filterRelations([Node])[1]).toMatchObject({
      propertyName: 'children',
      options: { cascade: true },
      type: expect.any(Function),
    });
  });
});
