package idgen.quarkus;

import idgen.Item;
import idgen.Writer;
import io.quarkus.narayana.jta.QuarkusTransaction;
import io.quarkus.runtime.QuarkusApplication;
import io.quarkus.runtime.annotations.QuarkusMain;
import jakarta.inject.Inject;
import jakarta.persistence.EntityManager;
import java.util.List;
import java.util.Map;

/** Quarkus with no setting of Hibernate's. */
@QuarkusMain
public class Application implements QuarkusApplication {
  @Inject EntityManager manager;

  @Override
  public int run(String... arguments) throws Exception {
    new Writer() {
      @Override
      protected void connect(String unit, Map<String, String> settings) {}

      @Override
      protected void store(List<Item> items) {
        QuarkusTransaction.requiringNew().run(() -> items.forEach(manager::persist));
      }
    }.serve();
    return 0;
  }
}
