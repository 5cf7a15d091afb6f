import { Injectable } from '@nestjs/common';
import { type GenerationContext, type IdGenerator, IdGeneratorService } from 'nestjs-idgen';
import { Part } from './part.entity.js';

/** Makes codes such as BRA-00042 from the part's category and id. */
@Injectable()
export class SkuGenerator implements IdGenerator<string> {
  constructor(private readonly ids: IdGeneratorService) {}

  async generate({ entity }: GenerationContext): Promise<string> {
    // Called by name, ahead of save, there is no part yet.
    const { category = 'general', id = await this.ids.next(Part) } = entity as Partial<Part>;
    return `${category.slice(0, 3).toUpperCase()}-${String(id).padStart(5, '0')}`;
  }
}
