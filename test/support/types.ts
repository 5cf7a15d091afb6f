// Compiled under strict against the built package, and never run.
import {
  createGeneratorDecorator,
  GeneratedValue,
  type GenerationContext,
  GenericGenerator,
  type IdGenerator,
  type IdGeneratorService,
  IdGenModule,
} from 'nestjs-idgen';

type Same<Left, Right> =
  (<T>() => T extends Left ? 1 : 2) extends <T>() => T extends Right ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(same: Same<Actual, Expected>): void;
};

class Driver {
  id!: number;
  code!: string;
}
class Ledger {
  id?: bigint;
}
class Coded implements IdGenerator<string, { width: number }> {
  generate({ params }: GenerationContext<{ width: number }>): string {
    return ''.padEnd(params.width);
  }
}

export async function check(ids: IdGeneratorService): Promise<void> {
  typeOf(await ids.next(Driver)).is<number>(true);
  typeOf(await ids.next(Ledger)).is<bigint>(true);
  typeOf(await ids.next(Driver, { property: 'code' })).is<string>(true);
  typeOf(await ids.nextMany(Driver, 2)).is<number[]>(true);
  typeOf(await ids.next('named', { as: 'bigint' })).is<bigint>(true);
  typeOf(await ids.nextSequenceValue('named')).is<number>(true);
  typeOf(await ids.assign([new Driver()])).is<Driver[]>(true);
  typeOf((await ids.insertAll(Driver, [{ code: 'a' }]))[0]!.id).is<number>(true);

  const Code = createGeneratorDecorator(Coded);
  Code({ width: 3 });
  // @ts-expect-error width is a number
  Code({ width: '3' });
  // @ts-expect-error the params are required
  Code();
  // @ts-expect-error width is a number
  GenericGenerator({ use: Coded, params: { width: '3' } });
  // @ts-expect-error there is no such property
  await ids.next(Driver, { property: 'name' });
  // @ts-expect-error code is text
  await ids.insertAll(Driver, [{ code: 1 }]);
  // @ts-expect-error there is no such strategy
  GeneratedValue({ strategy: 'sequnce' });
  // @ts-expect-error a sequence has no table
  IdGenModule.forRoot({ generators: { named: { strategy: 'sequence', table: 'counters' } } });
}
