import { Line } from '../common/validation.js';

export class CreateTicketDto {
  @Line('The left mirror is loose')
  subject!: string;
}
