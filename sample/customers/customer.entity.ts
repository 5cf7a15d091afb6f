import { TypeId } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity()
export class Customer {
  @PrimaryColumn()
  @TypeId('customer')
  id!: string;

  @Column()
  name!: string;
}
