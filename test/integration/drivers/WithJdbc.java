// programs.js describes the lines that this exchanges, and appends the class Recipe.

import com.zaxxer.hikari.HikariDataSource;
import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Savepoint;
import java.sql.Statement;
import java.util.Scanner;
import java.util.StringJoiner;
import javax.sql.DataSource;

class WithJdbc {
  static final DataSource pool = poolOfTwo("extended");
  static final DataSource pasting = poolOfTwo("simple");

  static DataSource poolOfTwo(String queryMode) {
    HikariDataSource source = new HikariDataSource();
    source.setJdbcUrl(System.getenv("JDBC_URL") + "&preferQueryMode=" + queryMode);
    source.setMaximumPoolSize(2);
    return source;
  }

  static String read(Connection connection) throws SQLException {
    try (PreparedStatement query = connection.prepareStatement("SELECT id FROM notes ORDER BY id");
        ResultSet rows = query.executeQuery()) {
      StringJoiner ids = new StringJoiner(",");
      while (rows.next()) ids.add(rows.getString(1));
      return ids.toString();
    }
  }

  static String perform(String action, Connection connection) throws SQLException {
    String before = read(connection);
    try (Statement statement = connection.createStatement()) {
      switch (action) {
        case "commit":
          connection.commit();
          break;
        case "commit in SQL":
          statement.execute("COMMIT");
          break;
        case "inject PREPARE":
          statement.execute("SELECT ''; COMMIT; --'");
          statement.execute("SELECT ''; PREPARE planted AS SELECT 1; COMMIT; --'");
          break;
        case "inject SET":
          statement.execute("SELECT ''; COMMIT; --'");
          statement.execute("SELECT ''; SET search_path = nowhere; COMMIT; --'");
          break;
        case "isolation":
          connection.commit();
          connection.setTransactionIsolation(Connection.TRANSACTION_SERIALIZABLE);
          try (ResultSet level = statement.executeQuery("SHOW transaction_isolation")) {
            level.next();
            return before + "\t" + level.getString(1);
          }
        case "savepoint":
          Savepoint savepoint = connection.setSavepoint();
          read(connection);
          connection.rollback(savepoint);
          break;
        case "fail":
          statement.execute("SELECT 1/0");
      }
    }
    return before + "\t" + read(connection);
  }

  static String answer(String action, String token) {
    DataSource source = action.equals("paste") ? pasting : pool;
    try {
      return "ok\t" + Recipe.asUser(source, token, connection -> perform(action, connection));
    } catch (SQLException | RuntimeException error) {
      String state = error instanceof SQLException ? ((SQLException) error).getSQLState() : "";
      return "error\t" + state + "\t" + error.toString().replaceAll("\\s+", " ");
    }
  }

  public static void main(String[] arguments) {
    for (Scanner lines = new Scanner(System.in); lines.hasNextLine(); ) {
      String[] fields = lines.nextLine().split("\t", -1);
      String token = fields[2].isEmpty() ? null : fields[2];
      new Thread(() -> System.out.println(fields[0] + "\t" + answer(fields[1], token))).start();
    }
  }
}
