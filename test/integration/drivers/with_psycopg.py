from psycopg import ClientCursor
from psycopg_pool import ConnectionPool
from serve import READ, ids_of, load_recipe, serve

as_user = load_recipe()["as_user"]
pool = ConnectionPool(min_size=2, max_size=2, open=True)
pasting = ConnectionPool(min_size=0, max_size=2, open=True, kwargs={"cursor_factory": ClientCursor})


def perform(action, token):
    with as_user(pasting if action == "paste" else pool, token) as connection:
        yield ids_of(connection.execute(READ))
        match action:
            case "commit":
                connection.commit()
            case "commit in SQL":
                connection.execute("COMMIT")
            case "inject":
                connection.execute("SELECT ''; COMMIT; --'")
            case "savepoint":
                with connection.transaction(force_rollback=True):
                    connection.execute(READ)
            case "fail":
                connection.execute("SELECT 1/0")
        yield ids_of(connection.execute(READ))


serve(perform)
