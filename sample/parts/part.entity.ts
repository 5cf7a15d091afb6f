import { GeneratedValue } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity()
export class Part {
  @PrimaryColumn()
  @GeneratedValue()
  id!: number;

  @Column({ unique: true })
  @GeneratedValue({ generator: 'sku' })
  sku!: string;

  @Column()
  category!: string;
}
