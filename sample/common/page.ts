import { ApiPropertyOptional } from '@nestjs/swagger';
import { Type } from 'class-transformer';
import { IsInt, Max, Min } from 'class-validator';
import type { FindOptionsOrder, FindOptionsWhere, Repository } from 'typeorm';

export class PageQuery {
  @ApiPropertyOptional({ default: 1 })
  @Type(() => Number)
  @IsInt()
  @Min(1)
  @Max(1_000_000)
  page: number = 1;

  @ApiPropertyOptional({ default: 20, maximum: 100 })
  @Type(() => Number)
  @IsInt()
  @Min(1)
  @Max(100)
  limit: number = 20;
}

export interface Page<Item> {
  items: Item[];
  total: number;
  page: number;
  limit: number;
}

export async function findPage<Item extends { id: unknown }>(
  repository: Repository<Item>,
  { page, limit }: PageQuery,
  where?: FindOptionsWhere<Item>,
): Promise<Page<Item>> {
  const order = { id: 'ASC' } as FindOptionsOrder<Item>;
  const [items, total] = await repository.findAndCount({
    where,
    order,
    skip: (page - 1) * limit,
    take: limit,
  });
  return { items, total, page, limit };
}
