package idgen;

import jakarta.persistence.*;

@Entity
@Table(name = "bare_table_item")
public class BareTableItem extends Item {
  @Id
  @Column(name = "id")
  @GeneratedValue(strategy = GenerationType.TABLE)
  Long id;

  @Override
  Object id() {
    return id;
  }
}
