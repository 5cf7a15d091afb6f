// The guards against a TypeORM that differs from those in the peer range. Each test alters the real one.
import { GeneratedValue, UpdateTimestamp } from 'nestjs-idgen';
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
import { failure } from '../support/helpers.js';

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
  // This comes first, since a method is looked for only until it is wrapped.
  test('lacks a wrapped method fails start-up', async () => {
    alter(SubjectExecutor, 'execute', () => undefined);
    await failure(
      db.open([Note]),
      'INVALID_CONFIGURATION',
      'SubjectExecutor.execute',
      'peer range',
    );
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
    const item = await ids.assign(manager.create(Item, { name: 'a' }));
    alter(InsertQueryBuilder, 'createInsertExpression', respacing('VALUES'));
    await failure(manager.save(item), 'UNSUPPORTED_WRITE', 'VALUES');
    expect(await manager.count(Item)).toBe(0);
  });
});
