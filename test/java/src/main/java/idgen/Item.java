package idgen;

import jakarta.persistence.Column;
import jakarta.persistence.MappedSuperclass;

@MappedSuperclass
public abstract class Item {
  @Column(name = "writer")
  String writer = "java";

  abstract Object id();
}
