package idgen;

import jakarta.persistence.*;

@Entity
@Table(name = "auto_item")
public class AutoItem extends Item {
  @Id
  @Column(name = "id")
  @GeneratedValue
  Long id;

  @Override
  Object id() {
    return id;
  }
}
