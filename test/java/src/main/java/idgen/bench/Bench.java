package idgen.bench;

import idgen.SequenceItem;
import idgen.TableItem;
import idgen.Writer;
import jakarta.persistence.PersistenceConfiguration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.hibernate.SessionFactory;
import org.hibernate.engine.spi.SessionFactoryImplementor;
import org.hibernate.engine.spi.SharedSessionContractImplementor;
import org.hibernate.generator.BeforeExecutionGenerator;
import org.hibernate.generator.EventType;

/** Hibernate's side of the benchmarks. Each command answers with its own milliseconds. */
public class Bench extends Writer {
  public static void main(String[] arguments) throws Exception {
    new Bench().serve();
  }

  @Override
  protected Object run(String[] words) throws Exception {
    return switch (words[0]) {
      case "draw" -> draw(words[1], Integer.parseInt(words[2]));
      case "families" -> families(Integer.parseInt(words[1]), Integer.parseInt(words[2]));
      default -> super.run(words);
    };
  }

  @Override
  protected void connect(String unit, Map<String, String> settings) {
    var configuration = new PersistenceConfiguration(unit).properties(settings);
    List.of(SequenceItem.class, TableItem.class, Parent.class, Child.class)
        .forEach(configuration::managedClass);
    factory = configuration.createEntityManagerFactory();
  }

  /** Calls the generator itself, without the cost of persist. */
  private double draw(String strategy, int count) {
    var sessions = factory.unwrap(SessionFactoryImplementor.class);
    Class<?> entity = strategy.equals("table") ? TableItem.class : SequenceItem.class;
    var generator =
        (BeforeExecutionGenerator)
            sessions.getMappingMetamodel().getEntityDescriptor(entity).getGenerator();
    return sessions.fromTransaction(
        session -> {
          var contract = (SharedSessionContractImplementor) session;
          long started = System.nanoTime();
          long last = 0;
          for (int index = 0; index < count; index++) {
            long id = (Long) generator.generate(contract, null, null, EventType.INSERT);
            if (id <= last) throw new IllegalStateException("The ids do not ascend.");
            last = id;
          }
          return (System.nanoTime() - started) / 1e6;
        });
  }

  private double families(int parents, int children) {
    List<Parent> rows = new ArrayList<>();
    for (int index = 0; index < parents; index++) {
      Parent parent = new Parent();
      parent.name = "parent " + index;
      for (int number = 1; number <= children; number++) {
        Child child = new Child();
        child.name = "child " + number;
        child.amount = number;
        child.parent = parent;
        parent.children.add(child);
      }
      rows.add(parent);
    }
    long started = System.nanoTime();
    factory.unwrap(SessionFactory.class).inTransaction(session -> rows.forEach(session::persist));
    return (System.nanoTime() - started) / 1e6;
  }
}
