import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Subject } from 'typeorm/persistence/Subject.js';
import { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor.js';
import { CascadesSubjectBuilder } from 'typeorm/persistence/subject-builder/CascadesSubjectBuilder.js';
import { getOrCreate } from '../../common/collections.js';
import { hooksOf } from '../../typeorm/hooks.js';
import { isFlat } from '../../typeorm/metadata.js';
import { patch } from '../../typeorm/patch.js';

/** Speeds `save` up for entities whose key this library generates. */
export function takeShortCuts(): void {
  insertInGroups();
  findCascadesByIdentity();
}

/** Without RETURNING, TypeORM inserts row by row to learn each key. Ours are known. */
function insertInGroups(): void {
  type Group = (subjects: Subject[], type: string) => [Record<string, Subject[]>, string[]];
  patch(
    'SubjectExecutor.groupBulkSubjects',
    SubjectExecutor.prototype,
    (original: Group) =>
      function (subjects, type) {
        const [groups, keys] = original.call(this, subjects, type);
        if (type !== 'insert') return [groups, keys];
        let open: Subject[] | undefined;
        const merged = keys.filter((key) => {
          const group = groups[key]!;
          if (open?.[0]!.metadata === group[0]!.metadata) return !open.push(...group);
          open = mayGroup(group[0]!.metadata) ? group : undefined;
          return true;
        });
        return [groups, merged];
      },
  );
}

/** A row that refers to its own table needs the one before it in place. */
function mayGroup(metadata: EntityMetadata): boolean {
  return (
    !!hooksOf(metadata)?.isFast &&
    !metadata.relationsWithJoinColumns.some(
      ({ inverseEntityMetadata }) => inverseEntityMetadata.tablePath === metadata.tablePath,
    )
  );
}

/** TypeORM compares each cascaded object's key with all before it. One without a key equals only itself. */
function findCascadesByIdentity(): void {
  const indexes = new WeakMap<object, { count: number; byEntity: Map<unknown, Subject> }>();
  type Find = (target: unknown, entity: ObjectLiteral) => Subject | undefined;
  patch(
    'CascadesSubjectBuilder.findByPersistEntityLike',
    CascadesSubjectBuilder.prototype as unknown as { allSubjects: Subject[] },
    (original: Find) =>
      function (target, entity) {
        const { allSubjects } = this;
        const metadata = allSubjects[0]?.metadata.connection.getMetadata(target as string);
        if (!hooksOf(metadata)?.isFast || metadata!.getEntityIdMap(entity))
          return original.call(this, target, entity);
        const index = getOrCreate(indexes, this, () => ({
          count: 0,
          byEntity: new Map<unknown, Subject>(),
        }));
        for (; index.count < allSubjects.length; index.count++)
          getOrCreate(
            index.byEntity,
            allSubjects[index.count]!.entity,
            () => allSubjects[index.count]!,
          );
        return index.byEntity.get(entity);
      },
  );
}

/** A subject's changes where all are plain properties. TypeORM would merge them deeply, one by one. */
export function plainValueSet(subject: Subject): ObjectLiteral | undefined {
  if (!hooksOf(subject.metadata)?.isFast) return undefined;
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
