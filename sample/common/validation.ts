import { applyDecorators } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { Type } from 'class-transformer';
import { IsInt, Matches, Max, Min } from 'class-validator';

const INT_MAX = 2 ** 31 - 1;

/** One line of text that is not blank. PostgreSQL cannot store the NUL character. */
export function Line(example: string, maxLength = 100): PropertyDecorator {
  return applyDecorators(
    ApiProperty({ example, maxLength }),
    Matches(new RegExp(`^(?=.*\\S)\\P{Cc}{1,${maxLength}}$`, 'u'), {
      message: `$property must be one line of 1 to ${maxLength} characters`,
    }),
  );
}

/** A number that fits an `int` column. */
export function PositiveInt(example: number): PropertyDecorator {
  return applyDecorators(ApiProperty({ example }), IsInt(), Min(1), Max(INT_MAX));
}

export class IdParams {
  @PositiveInt(1)
  @Type(() => Number)
  id!: number;
}
