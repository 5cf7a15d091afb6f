import { Inject, type InjectionToken } from '@nestjs/common';
import { IdGeneratorService } from '../service/id-generator.service.js';

/** The injection token of a data source's `IdGeneratorService`. Default: the default data source. */
export function getIdGeneratorToken(
  dataSource: string = 'default',
): InjectionToken<IdGeneratorService> {
  return dataSource === 'default' ? IdGeneratorService : `${dataSource}IdGeneratorService`;
}

/** Injects a data source's `IdGeneratorService`. Default: the default data source. */
export function InjectIdGenerator(dataSource?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getIdGeneratorToken(dataSource));
}

/** The injection token of a generator that `forRoot`, `forRootAsync` or `forFeature` names. */
export function getGeneratorToken(name: string, dataSource: string = 'default'): string {
  return `IdGenerator ${JSON.stringify(name)} of data source ${JSON.stringify(dataSource)}`;
}

/** Injects the `NamedGenerator` that `forRoot` or `forFeature` gave this name. */
export function InjectGenerator(
  name: string,
  dataSource?: string,
): PropertyDecorator & ParameterDecorator {
  return Inject(getGeneratorToken(name, dataSource));
}

/** An internal token. It is worded for Nest's error message when a feature module finds no `forRoot`. */
export function innerToken(
  part: 'service' | 'bindings' | 'feature' | 'roots',
  dataSource: string = 'default',
): string {
  return `the ${part} from IdGenModule.forRoot() for data source ${JSON.stringify(dataSource)}`;
}
