import { GaplessNumber, GeneratedValue, TypeId, Ulid, UuidGenerator } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity()
export class Driver {
  @PrimaryColumn() @GeneratedValue() id!: number;
  @Column() @GaplessNumber({ format: 'D-{seq}' }) badge!: string;
  @Column() @GeneratedValue({ generator: 'code' }) code!: string;
  @Column() @UuidGenerator({ version: 7 }) uuid!: string;
  @Column() @Ulid() ulid!: string;
  @Column() @TypeId('driver') typeId!: string;
}
