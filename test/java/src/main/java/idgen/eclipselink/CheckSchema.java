package idgen.eclipselink;

import org.eclipse.persistence.config.SessionCustomizer;
import org.eclipse.persistence.sessions.Session;

/** EclipseLink's nearest thing to schema validation: it compares tables with their mappings. */
public class CheckSchema implements SessionCustomizer {
  @Override
  public void customize(Session session) {
    session.getIntegrityChecker().checkDatabase();
  }
}
