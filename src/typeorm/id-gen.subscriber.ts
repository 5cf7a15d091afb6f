import type {
  EntitySubscriberInterface,
  InsertEvent,
  LoadEvent,
  ObjectLiteral,
  QueryRunner,
  UpdateEvent,
} from 'typeorm';
import type { GenerationEvent } from '../generators/id-generator.js';
import { WATCHES_ONLY } from '../storage/sql/statements.js';
import type { Row } from '../writing/entity-values.js';
import { anyOf } from '../writing/listeners.js';
import type { Pipeline } from '../writing/pipeline.js';

/** The generators of one data source, planned for its entities. */
export interface Generators {
  /** Absent while the data source is not initialized. */
  readonly pipeline: Pipeline | undefined;
}

/** Gives TypeORM's writes their generated values. It comes first in `dataSource.subscribers`. */
export class IdGenSubscriber implements EntitySubscriberInterface<ObjectLiteral> {
  /** @internal */
  readonly [WATCHES_ONLY] = true;
  private readonly targets = anyOf((target) => !!this.generators.pipeline?.targets.has(target));

  /** @internal */
  constructor(private readonly generators: Generators) {}

  /** Only the entities that have a generated column. */
  listenTo(): string {
    return this.targets;
  }

  beforeInsert({
    queryRunner,
    metadata,
    entity,
  }: InsertEvent<ObjectLiteral>): Promise<void> | undefined {
    return this.add(queryRunner, { metadata, entity }, 'insert');
  }

  beforeUpdate({
    queryRunner,
    metadata,
    entity,
    databaseEntity,
  }: UpdateEvent<ObjectLiteral>): Promise<void> | undefined {
    return this.add(queryRunner, { metadata, entity: entity!, databaseEntity }, 'update');
  }

  afterLoad(entity: ObjectLiteral, event?: LoadEvent<ObjectLiteral>): void {
    const parts = this.generators.pipeline?.parts;
    if (parts && event)
      parts.records.noteLoaded(parts.plans.get(event.metadata)?.keys ?? [], entity);
  }

  private add(runner: QueryRunner, row: Row, event: GenerationEvent): Promise<void> | undefined {
    // `save` also fires events for rows whose relation alone changes, and those events have no entity.
    return row.entity && this.generators.pipeline?.add(runner, row, event);
  }
}
