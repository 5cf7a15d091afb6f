import {
  GeneratedValue,
  GenerationType,
  SequenceGenerator,
  TableGenerator,
} from 'nestjs-idgen/standalone';
import {
  ChildEntity,
  Column,
  DefaultNamingStrategy,
  Entity,
  EntitySchema,
  PrimaryColumn,
  TableInheritance,
} from 'typeorm';
import { ALL, mariadb, on, postgres, SERVERS, sqlite } from '../support/databases.js';
import { failure, item, refusedAtStart } from '../support/helpers.js';

const sequences = async (place) =>
  (
    await place.sql(
      "SELECT schemaname || '.' || sequencename || '/' || increment_by AS name FROM pg_sequences ORDER BY 1",
    )
  ).map((row) => row.name);

on(ALL, 'mapping', (db) => {
  test('generators on a class, a property and in the options serve several entities', async () => {
    @Entity()
    @SequenceGenerator({ name: 'on_class', initialValue: 100 })
    class First {
      @PrimaryColumn() @GeneratedValue({ generator: 'on_class' }) id: number;
      @Column() @GeneratedValue({ generator: 'in_options' }) code: number;
      @Column()
      @TableGenerator({ name: 'on_property', pkColumnValue: 'shared', initialValue: 10 })
      rank: number;
    }
    @Entity()
    class Second {
      @PrimaryColumn()
      @GeneratedValue({ strategy: GenerationType.SEQUENCE, generator: 'on_class' })
      id: number;
      @Column() @GeneratedValue({ strategy: 'table', generator: 'on_property' }) rank: number;
    }
    const { manager, ids } = await db.open([Second, First], {
      generators: { in_options: { strategy: 'sequence', initialValue: 7, allocationSize: 1 } },
    });
    expect(await manager.save(new First())).toEqual({ id: 100, code: 7, rank: 11 });
    expect(await manager.save(new Second())).toEqual({ id: 101, rank: 12 });
    expect([
      await ids.next('on_class'),
      await ids.next('in_options'),
      await ids.next(First, { property: 'rank' }),
    ]).toEqual([102, 8, 13]);
  });

  test('a base class gives each table its own sequence, and a subclass can replace it', async () => {
    abstract class Base {
      @PrimaryColumn() @GeneratedValue() id: number;
    }
    @Entity()
    class Cat extends Base {}
    @Entity()
    class Dog extends Base {}
    @Entity()
    class Owl extends Base {
      @SequenceGenerator({ initialValue: 40 }) override id: number;
    }
    const { manager, ids } = await db.open([Cat, Dog, Owl]);
    expect(await manager.save([new Cat(), new Dog(), new Cat(), new Owl()])).toEqual([
      { id: 1 },
      { id: 1 },
      { id: 2 },
      { id: 40 },
    ]);
    expect((await ids.status()).map(({ name }) => name)).toEqual(['cat_seq', 'dog_seq', 'owl_seq']);
  });

  test("single-table inheritance shares the key, and fills only a subclass's own columns", async () => {
    class Plate {
      @Column({ nullable: true }) @SequenceGenerator({ sequenceName: 'plate_seq' }) number: number;
    }
    @Entity()
    @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
    class Vehicle {
      @PrimaryColumn() @GeneratedValue() id: number;
    }
    @ChildEntity()
    class Truck extends Vehicle {
      @Column() @SequenceGenerator({ sequenceName: 'permit_seq', initialValue: 70 }) permit: number;
      @Column(() => Plate) plate: Plate;
    }
    @ChildEntity()
    class Bike extends Vehicle {}
    const { manager } = await db.open([Vehicle, Truck, Bike]);
    const saved = await manager.save([new Bike(), new Truck(), new Vehicle(), new Truck()]);
    expect(saved.map(({ id }) => id)).toEqual([1, 2, 3, 4]);
    expect(
      saved.map((vehicle: any) => [vehicle.permit ?? null, vehicle.plate?.number ?? null]),
    ).toEqual([
      [null, null],
      [70, 1],
      [null, null],
      [71, 2],
    ]);
    expect(await manager.find(Truck, { order: { id: 'ASC' } })).toMatchObject([saved[1], saved[3]]);
  });

  test('embedded columns and one part of a composite key', async () => {
    class Key {
      @PrimaryColumn() @GeneratedValue() serial: number;
    }
    @Entity()
    class Line {
      @PrimaryColumn() tenant: string;
      @Column(() => Key) key: Key;
    }
    const { manager, ids } = await db.open([Line]);
    const lines = await manager.save(Line, [
      { tenant: 'a' },
      { tenant: 'a', key: { serial: null } },
    ]);
    expect(lines).toEqual([
      { tenant: 'a', key: { serial: 1 } },
      { tenant: 'a', key: { serial: 2 } },
    ]);
    expect(await manager.find(Line, { order: { key: { serial: 'ASC' } } })).toEqual(lines);
    expect(await ids.next(Line)).toBe(3);
  });

  test('EntitySchema entities, through the columns option', async () => {
    const Note = new EntitySchema<{ id: number; code: string }>({
      name: 'Note',
      columns: { id: { type: Number, primary: true }, code: { type: String } },
    });
    const { manager, ids } = await db.open([Note], {
      generators: { code: { strategy: 'sequence', format: 'N{seq}' } },
      columns: { 'Note.id': { strategy: 'auto' }, 'Note.code': 'code' },
    });
    expect(await manager.save(Note, {})).toEqual({ id: 1, code: 'N1' });
    expect(await ids.insertAll(Note, [{}])).toEqual([{ id: 2, code: 'N2' }]);
    expect(await ids.next(Note)).toBe(3);
  });

  test('names with quotes and SQL in them stay names', async () => {
    // Oracle has no way to write a double quote in a name.
    const legal = (name: string) => (db.type === 'oracle' ? name.replace('"', '') : name);
    const Item = item(
      TableGenerator({
        table: legal('a"b`c; DROP TABLE item'),
        pkColumnValue: "it's \\ ? $1 :x é",
      }),
    );
    const Other = item(
      SequenceGenerator({ sequenceName: legal('s\'q"u`e\\n--ce') }),
      undefined,
      'other',
    );
    const place = await db.fresh();
    const first = await place.open([Item, Other]);
    expect([await first.ids.next(Item), await first.ids.next(Other)]).toEqual([1, 1]);
    await first.close();
    const second = await place.open([Item, Other], { schema: 'validate' });
    expect([await second.ids.next(Item), await second.ids.next(Other)]).toEqual([2, 2]);
  });
});

on(ALL, 'values', (db) => {
  const toBigint = {
    to: (value) => value?.toString(),
    from: (value) => (value == null ? value : BigInt(value)),
  };
  const wrapped = { to: (value) => value?.inner, from: (inner) => ({ inner }) };
  const columns = {
    smallint: { type: 'smallint' },
    int: { type: 'int' },
    bigint: db.columns.bigint,
    numeric: { type: 'numeric', precision: 12, scale: 0 },
    'numeric with a scale': { type: 'decimal', precision: 12, scale: 2 },
    varchar: { type: 'varchar', length: 12 },
    char: { type: db.isServer ? 'char' : 'character', length: 6 },
    'a bigint transformer': { ...db.columns.bigint, transformer: toBigint },
    'a value object': { type: 'int', transformer: wrapped },
  };

  test('each has the type that a reload gives', async () => {
    @Entity()
    class Everything {
      @PrimaryColumn() @GeneratedValue() id: number;
    }
    Object.values(columns).forEach((options: any, index) => {
      Column(options)(Everything.prototype, `c${index}`);
      GeneratedValue({ generator: 'shared' })(Everything.prototype, `c${index}`);
    });
    const { manager } = await db.open([Everything], {
      generators: { shared: { strategy: 'sequence' } },
    });
    const saved = await manager.save(new Everything());
    expect(saved).toStrictEqual(await manager.findOneBy(Everything, { id: 1 }));
    expect(saved).toMatchObject({
      c0: 1,
      c2: db.hasBigint ? '3' : 3,
      c5: '6',
      c7: 8n,
      c8: { inner: 9 },
    });
  });

  test('a value past its column or its JavaScript type is an error', async () => {
    const { highest, ...small } = db.columns.small;
    const Small = item(SequenceGenerator({ initialValue: highest }), small, 'small');
    const Short = item(
      SequenceGenerator({ initialValue: 99 }),
      { type: 'varchar', length: 2 },
      'short',
    );
    const Rounded = item(
      SequenceGenerator({ initialValue: Number.MAX_SAFE_INTEGER }),
      { ...db.columns.bigint, transformer: { to: (value) => value, from: Number } },
      'rounded',
    );
    const { manager } = await db.open([Small, Short, Rounded]);
    for (const [Item, last] of [
      [Small, highest],
      [Short, '99'],
      [Rounded, Number.MAX_SAFE_INTEGER],
    ] as const) {
      expect((await manager.save(new Item())).id).toBe(last);
      await failure(manager.save(new Item()), 'VALUE_DOES_NOT_FIT', 'Item.id');
      expect(await manager.count(Item)).toBe(1);
    }
  });

  test('by name, a value past 2^53 needs as: bigint', async () => {
    const { ids } = await db.open([], {
      generators: { big: { strategy: 'sequence', initialValue: 2n ** 60n + 1n } },
    });
    expect(await ids.nextMany('big', 2, { as: 'bigint' })).toEqual([
      2n ** 60n + 1n,
      2n ** 60n + 2n,
    ]);
    await failure(ids.next('big'), 'VALUE_DOES_NOT_FIT', "as: 'bigint'");
  });
});

on(
  SERVERS.filter(({ hasBigint }) => hasBigint),
  'values',
  (db) => {
    test('nothing is rounded past 2^53', async () => {
      const Item = item(SequenceGenerator({ initialValue: 2n ** 53n + 1n }), { type: 'bigint' });
      const { manager } = await db.open([Item]);
      const saved = await manager.save([new Item(), new Item(), new Item()]);
      expect(saved.map(({ id }) => id)).toEqual([
        '9007199254740993',
        '9007199254740994',
        '9007199254740995',
      ]);
      expect(await manager.find(Item, { order: { id: 'ASC' } })).toEqual(saved);
    });
  },
);

on([...SERVERS.filter(({ hasBigint }) => !hasBigint), sqlite], 'values', (db) => {
  test('a start past 2^53 is refused, since the driver would round it on reload', async () => {
    await refusedAtStart(
      db.open([item(SequenceGenerator({ initialValue: 2n ** 53n + 1n }), db.columns.bigint)]),
      'Item.id',
      '9007199254740991',
    );
  });
});

on(postgres, 'names', (db) => {
  test("follow the driver's type parsers", async () => {
    const Item = item(GeneratedValue(), { type: 'bigint' });
    const types = {
      getTypeParser: (oid) =>
        oid === 20 ? BigInt : oid === 23 ? Number : oid === 16 ? (text) => text === 't' : String,
    };
    const place = await db.fresh();
    await place.connect([Item]);
    const { manager } = await place.open(
      [Item],
      { schema: 'create' },
      { synchronize: false, extra: { types } },
    );
    expect((await manager.save(new Item())).id).toBe(1n);
    expect((await manager.find(Item))[0].id).toBe(1n);
  });

  test('may be qualified, mixed-case, upper-case or quoted', async () => {
    const names = [
      'billing.invoice_seq',
      'OrderSeq',
      'UPPER_SEQ',
      '"KeptCase"',
      '"Odd.Schema"."a.b"',
    ];
    const { ids, place } = await db.open([], {
      generators: Object.fromEntries(
        names.map((sequenceName, index) => [`g${index}`, { strategy: 'sequence', sequenceName }]),
      ),
    });
    for (const index of names.keys()) expect(await ids.next(`g${index}`)).toBe(1);
    expect(await sequences(place)).toEqual([
      'Odd.Schema.a.b/50',
      'billing.invoice_seq/50',
      'public.KeptCase/50',
      'public.orderseq/50',
      'public.upper_seq/50',
    ]);
  });

  test("follow the data source's schema and naming strategy", async () => {
    class Prefixing extends DefaultNamingStrategy {
      override tableName(target: string, given: string) {
        return `t_${super.tableName(target, given)}`;
      }
    }
    const place = await db.fresh();
    await place.sql('CREATE SCHEMA app');
    const entities = [
      item(GeneratedValue()),
      item(SequenceGenerator({ name: 'orderItemGen', allocationSize: 5 }), undefined, 'other'),
    ];
    const { ids } = await place.open(
      entities,
      {},
      { schema: 'app', namingStrategy: new Prefixing() },
    );
    expect(await ids.next(entities[0])).toBe(1);
    expect(await sequences(place)).toEqual(['app.t_item_seq/50', 'app.t_order_item_gen/5']);
  });
});

on([postgres, mariadb], 'names', (db) => {
  test('an existing sequence is used whatever its letter case, and two spellings are refused', async () => {
    const place = await db.fresh();
    await place.sql('CREATE SEQUENCE "item_SEQ" START WITH 400 INCREMENT BY 50');
    const Item = item(GeneratedValue());
    expect(await (await place.open([Item])).ids.next(Item)).toBe(351);
    await place.sql('CREATE SEQUENCE "item_seq" INCREMENT BY 50');
    await refusedAtStart(place.open([Item]), 'item_SEQ', 'double quotes');
  });
});
