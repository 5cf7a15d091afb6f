package idgen;

import jakarta.persistence.*;

@Entity
@Table(name = "table_item")
public class TableItem extends Item {
  @Id
  @Column(name = "id")
  @GeneratedValue(strategy = GenerationType.TABLE, generator = "table_gen")
  @TableGenerator(
      name = "table_gen",
      table = "counters",
      pkColumnName = "counter_name",
      valueColumnName = "counter_value",
      pkColumnValue = "item")
  Long id;

  @Override
  Object id() {
    return id;
  }
}
