import { Module } from 'node:module';
import { dirname, join } from 'node:path';
import { DataSource, EntityManager, InsertQueryBuilder, UpdateQueryBuilder } from 'typeorm';
import { Subject } from 'typeorm/persistence/Subject.js';
import { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor.js';
import { CascadesSubjectBuilder } from 'typeorm/persistence/subject-builder/CascadesSubjectBuilder.js';
import { RelationIdLoader } from 'typeorm/query-builder/RelationIdLoader.js';
import { RelationLoader } from 'typeorm/query-builder/RelationLoader.js';
import { RelationRemover } from 'typeorm/query-builder/RelationRemover.js';
import { RelationUpdater } from 'typeorm/query-builder/RelationUpdater.js';
import { ReturningResultsEntityUpdator } from 'typeorm/query-builder/ReturningResultsEntityUpdator.js';
import { SoftDeleteQueryBuilder } from 'typeorm/query-builder/SoftDeleteQueryBuilder.js';

/** TypeORM 1 calls it `dataSource`, and 0.3 `connection`. */
interface Connected {
  readonly dataSource?: DataSource;
  readonly connection?: DataSource;
}

/** The properties through which an instance of a wrapped class reaches its data source. */
export interface Instance extends Connected {
  readonly metadata: Connected;
  readonly queryRunner: Connected;
  readonly queryBuilder: Connected;
  readonly allSubjects: readonly Instance[];
}

interface Known {
  /** The class in the copy of TypeORM that this package imports. */
  readonly own: { readonly prototype: object };
  readonly folder: string;
  /** Returns the object that holds the data source. Default: the instance itself. */
  connected?(instance: Instance): Connected | undefined;
}

const BUILDERS = 'query-builder';

/** The classes that have a method which we wrap. */
const CLASSES = {
  DataSource: { own: DataSource, folder: 'data-source' },
  EntityManager: { own: EntityManager, folder: 'entity-manager' },
  Subject: { own: Subject, folder: 'persistence', connected: ({ metadata }) => metadata },
  SubjectExecutor: {
    own: SubjectExecutor,
    folder: 'persistence',
    connected: ({ queryRunner }) => queryRunner,
  },
  CascadesSubjectBuilder: {
    own: CascadesSubjectBuilder,
    folder: 'persistence/subject-builder',
    connected: ({ allSubjects }) => allSubjects[0]?.metadata,
  },
  InsertQueryBuilder: { own: InsertQueryBuilder, folder: BUILDERS },
  UpdateQueryBuilder: { own: UpdateQueryBuilder, folder: BUILDERS },
  SoftDeleteQueryBuilder: { own: SoftDeleteQueryBuilder, folder: BUILDERS },
  ReturningResultsEntityUpdator: {
    own: ReturningResultsEntityUpdator,
    folder: BUILDERS,
    connected: ({ queryRunner }) => queryRunner,
  },
  RelationLoader: { own: RelationLoader, folder: BUILDERS },
  RelationIdLoader: { own: RelationIdLoader, folder: BUILDERS },
  RelationRemover: {
    own: RelationRemover,
    folder: BUILDERS,
    connected: ({ queryBuilder }) => queryBuilder,
  },
  RelationUpdater: {
    own: RelationUpdater,
    folder: BUILDERS,
    connected: ({ queryBuilder }) => queryBuilder,
  },
} satisfies Record<string, Known>;

export type ClassName = keyof typeof CLASSES;

/** Gives the prototype of a class in one copy of TypeORM. */
export type TypeOrmCopy = (name: ClassName) => object | undefined;

const OWN_COPY: TypeOrmCopy = (name) => CLASSES[name].own.prototype;

/** The copies of TypeORM that this process has loaded. A monorepo often has several. */
export function loadedCopies(): TypeOrmCopy[] {
  const { cache } = Module.createRequire(process.execPath);
  const others = Object.keys(cache)
    .filter((file) => file.endsWith(join('data-source', 'DataSource.js')))
    .map((file): TypeOrmCopy => (name) => {
      const loaded = cache[join(dirname(file), '..', CLASSES[name].folder, `${name}.js`)];
      return (loaded?.exports as Record<string, Known['own']> | undefined)?.[name]?.prototype;
    });
  return [
    OWN_COPY,
    ...others.filter(
      (copy) => ![undefined, DataSource.prototype].includes(copy('DataSource') as DataSource),
    ),
  ];
}

/** The copy of TypeORM that a data source comes from. In a bundle, only our own copy can be reached. */
export function copyBehind(dataSource: object): TypeOrmCopy {
  if (dataSource instanceof DataSource) return OWN_COPY;
  const isItsOwn = (copy: TypeOrmCopy): boolean =>
    Object.prototype.isPrototypeOf.call(copy('DataSource') ?? {}, dataSource);
  const onlyDataSource: TypeOrmCopy = (name) =>
    name === 'DataSource' ? (Object.getPrototypeOf(dataSource) as object) : undefined;
  return loadedCopies().find(isItsOwn) ?? onlyDataSource;
}

export function dataSourceFinder(name: ClassName): (instance: Instance) => DataSource | undefined {
  const { connected }: Known = CLASSES[name];
  return (instance) => {
    const holder = connected ? connected(instance) : instance;
    return holder?.dataSource ?? holder?.connection;
  };
}
