// The guards against a TypeORM that differs from those in the peer range. Each test alters the real one.
import { GaplessNumber, GeneratedValue, UpdateTimestamp } from 'nestjs-idgen';
import {
  Column,
  DeleteDateColumn,
  Entity,
  InsertQueryBuilder,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor.js';
import { SoftDeleteQueryBuilder } from 'typeorm/query-builder/SoftDeleteQueryBuilder.js';
import { afterTest } from '../support/cleanup.js';
import { byHand, on, postgres } from '../support/databases.js';
import { failure, item, refusedAtStart } from '../support/helpers.js';

function alter({ prototype }: any, method: string, change: (original) => unknown) {
  const original = prototype[method];
  prototype[method] = change(original);
  afterTest(() => (prototype[method] = original));
}

/** The same statement, with line ends around a keyword. */
const respacing = (keyword: string) => (render) =>
  function () {
    return render.call(this).replace(` ${keyword} `, `\n${keyword}\n`);
  };

@Entity()
class Note {
  @PrimaryColumn() id: number;
  @Column({ nullable: true }) @UpdateTimestamp() changedAt: Date;
  @DeleteDateColumn() deletedAt: Date;
}

on(postgres, 'a TypeORM that', (db) => {
  test('lacks a method fails start-up only for the feature that needs it, by its name', async () => {
    alter(SubjectExecutor, 'validate', () => undefined);
    alter(SoftDeleteQueryBuilder, 'execute', () => undefined);
    expect((await db.open([item(GeneratedValue())])).warnings).toEqual([]);
    await refusedAtStart(
      db.open([item(GaplessNumber())]),
      /gapless numbers: .* SubjectExecutor.validate .* peer range/,
    );
    await refusedAtStart(db.open([Note]), /updates give Note: .* SoftDeleteQueryBuilder.execute/);
  });

  test('lacks a method that the subscriber can do without gets a warning, and its ids', async () => {
    const Item = item(GeneratedValue());
    const { execute } = SubjectExecutor.prototype;
    alter(SubjectExecutor, 'execute', () => undefined);
    const { manager, warnings } = await db.open([Item]);
    expect(warnings).toEqual([expect.stringMatching(/failed save is off: .*Executor.execute/)]);
    SubjectExecutor.prototype.execute = execute;
    expect(await manager.save(Item, [{}, {}])).toMatchObject([{ id: 1 }, { id: 2 }]);
  });

  test('writes another UPDATE has it refused', async () => {
    const { manager } = await db.open([Note]);
    await manager.save(Note, { id: 1 });
    alter(SoftDeleteQueryBuilder, 'createUpdateExpression', respacing('SET'));
    await failure(manager.softDelete(Note, 1), 'UNSUPPORTED_WRITE', 'without SET');
    expect(await manager.count(Note)).toBe(1);
  });

  test('writes another INSERT has it refused', async () => {
    @Entity()
    class Item {
      @PrimaryGeneratedColumn() @GeneratedValue() id: number;
      @Column() name: string;
    }
    const { open } = await byHand(
      db,
      'CREATE TABLE item (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL)',
    );
    const { manager, ids } = await open([Item]);
    const assigned = await ids.assign(manager.create(Item, { name: 'a' }));
    alter(InsertQueryBuilder, 'createInsertExpression', respacing('VALUES'));
    await failure(manager.save(assigned), 'UNSUPPORTED_WRITE', 'VALUES');
    expect(await manager.count(Item)).toBe(0);
  });
});
