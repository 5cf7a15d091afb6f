import type {
  EntityManager,
  EntitySubscriberInterface,
  InsertEvent,
  ObjectLiteral,
  QueryRunner,
  UpdateEvent,
} from 'typeorm';
import { ignore } from '../common/time-limit.js';
import type { GenerationEvent } from '../generators/id-generator.js';
import type { Assigner } from './assigner.js';
import type { Row } from './entity-values.js';
import { anyOf } from './typeorm/events.js';

interface Batch {
  readonly rows: Map<ObjectLiteral, Row>;
  readonly done: Promise<void>;
}

/**
 * TypeORM announces all rows of a write in one tick. Rows whose values are at hand get them at
 * once; the first that must wait opens a batch, which the rest join, so the order holds.
 */
export class IdGenSubscriber implements EntitySubscriberInterface<ObjectLiteral> {
  private targets = anyOf([]);
  private readonly open = {
    insert: new Map<QueryRunner, Batch>(),
    update: new Map<QueryRunner, Batch>(),
  };

  constructor(readonly assigner: Assigner) {}

  /** Takes up the entities that the assigner has plans for by now. */
  listening(): this {
    this.targets = anyOf([...this.assigner.plans.values()].map(({ metadata }) => metadata.target));
    return this;
  }

  listenTo(): string {
    return this.targets;
  }

  beforeInsert(event: InsertEvent<ObjectLiteral>): Promise<void> | undefined {
    return this.handle(event, event, 'insert');
  }

  beforeUpdate(event: UpdateEvent<ObjectLiteral>): Promise<void> | undefined {
    return event.entity && this.handle(event as Row, event, 'update');
  }

  private handle(
    row: Row,
    { queryRunner, manager }: { queryRunner: QueryRunner; manager: EntityManager },
    event: GenerationEvent,
  ): Promise<void> | undefined {
    const joined = this.open[event].get(queryRunner);
    if (joined) {
      joined.rows.set(row.entity, row);
      // The row may belong to another write on this runner, which must wait as well.
      return joined.done;
    }
    try {
      if (this.assigner.tryAssign(row, manager, event)) return undefined;
    } catch (error) {
      // Thrown here, it would orphan the promises of other subscribers.
      return Promise.reject(error as Error);
    }
    const rows = new Map([[row.entity, row]]);
    const done = Promise.resolve().then(() => {
      this.open[event].delete(queryRunner);
      return this.assigner.assign([...rows.values()], manager, event);
    });
    // TypeORM drops the promise when a later listener throws.
    done.catch(ignore);
    this.assigner.journal.guard(queryRunner, done);
    this.open[event].set(queryRunner, { rows, done });
    return done;
  }
}
