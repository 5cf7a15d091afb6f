import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Subject } from 'typeorm/persistence/Subject.js';
import { getOrCreate } from '../../common/collections.js';
import type { EntityPlan } from '../../planning/plan.js';
import { isFlat } from '../../typeorm/metadata.js';
import type { Wrap, Wrappers } from '../../typeorm/wrappers.js';

/** Among fewer objects than this, a search is quicker than building an index. */
const LEAST_INDEXED = 100;

type IsFast = (metadata: EntityMetadata) => boolean;

/** Lets `save` skip the work of learning keys, for entities whose key is known. Results stay the same. */
export function takeShortCuts(wrappers: Wrappers, plans: readonly EntityPlan[]): void {
  const entities = new Set(plans.map(({ metadata }) => metadata));
  const isFast: IsFast = (metadata) => entities.has(metadata);
  const wrap = wrappers.wantedFor('A part of fastWrites');
  // With RETURNING, TypeORM inserts in groups by itself.
  if (!wrappers.dataSource.driver.isReturningSqlSupported('insert')) insertInGroups(wrap, isFast);
  const cascadesToOne = ({ relations }: EntityMetadata): boolean =>
    relations.some(
      (relation) => relation.isCascadeInsert && isFast(relation.inverseEntityMetadata),
    );
  if (wrappers.dataSource.entityMetadatas.some(cascadesToOne)) findCascadesByIdentity(wrap, isFast);
  wrap(
    'Subject.createValueSetAndPopChangeMap',
    (original: () => ObjectLiteral) =>
      function (this: Subject) {
        return (isFast(this.metadata) && plainValueSet(this)) || original.call(this);
      },
  );
}

/** Without RETURNING, TypeORM inserts row by row to learn each key. Ours are known. */
function insertInGroups(wrap: Wrap, isFast: IsFast): void {
  // A row that refers to its own table needs the previous row to be inserted first.
  const mayGroup = (metadata: EntityMetadata): boolean =>
    isFast(metadata) &&
    !metadata.relationsWithJoinColumns.some(
      ({ inverseEntityMetadata }) => inverseEntityMetadata.tablePath === metadata.tablePath,
    );
  type Group = (subjects: Subject[], type: string) => [Record<string, Subject[]>, string[]];
  wrap(
    'SubjectExecutor.groupBulkSubjects',
    (original: Group) =>
      function (subjects, type) {
        const [groups, keys] = original.call(this, subjects, type);
        if (type !== 'insert') return [groups, keys];
        const kept: string[] = [];
        let open: Subject[] | undefined;
        for (const key of keys) {
          const group = groups[key]!;
          const { metadata } = group[0]!;
          if (open?.[0]!.metadata === metadata) {
            open.push(...group);
          } else {
            open = mayGroup(metadata) ? group : undefined;
            kept.push(key);
          }
        }
        return [groups, kept];
      },
  );
}

/** Finds keyless cascaded objects by identity, where TypeORM would compare each with every earlier one. */
function findCascadesByIdentity(wrap: Wrap, isFast: IsFast): void {
  const indexes = new WeakMap<object, { count: number; byEntity: Map<unknown, Subject> }>();
  type Find = (target: unknown, entity: ObjectLiteral) => Subject | undefined;
  wrap(
    'CascadesSubjectBuilder.findByPersistEntityLike',
    (original: Find) =>
      function (this: { allSubjects: Subject[] }, target, entity) {
        const { allSubjects } = this;
        const metadata = allSubjects[0]!.metadata.connection.getMetadata(target as string);
        if (!isFast(metadata) || metadata.getEntityIdMap(entity))
          return original.call(this, target, entity);
        if (allSubjects.length < LEAST_INDEXED)
          return allSubjects.find((subject) => subject.entity === entity);
        const index = getOrCreate(indexes, this, () => ({
          count: 0,
          byEntity: new Map<unknown, Subject>(),
        }));
        for (const subject of allSubjects.slice(index.count))
          getOrCreate(index.byEntity, subject.entity, () => subject);
        index.count = allSubjects.length;
        return index.byEntity.get(entity);
      },
  );
}

/** A subject's values, if all are plain properties. Faster than TypeORM, which deep-merges them one by one. */
function plainValueSet(subject: Subject): ObjectLiteral | undefined {
  const values: ObjectLiteral = {};
  for (const { column, value } of subject.changeMaps) {
    const isPlain = typeof value !== 'object' || value === null || value instanceof Date;
    if (!column || !isPlain || !isFlat(column) || (column.isGenerated && column.type === 'bigint'))
      return undefined;
    values[column.propertyName] = value as unknown;
  }
  subject.changeMaps = [];
  return values;
}
