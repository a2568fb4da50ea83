"""The store on fakeredis, for unit tests in which a real server is not the point. It runs the real Lua steps."""

import fakeredis
import pytest
import redis

from worker.messages import WakeUpSender
from worker.settings import Settings
from worker.store import Store, connection

# What fakeredis's Lua lacks. It has no disk, no memory limit and no SHA-1, and it takes an error only as text.
_PRELUDE = """
local server, raise = redis, error
local function error(reply) raise(reply.err, 0) end
local redis = { set_repl = function() end }
function redis.call(command, ...)
  if command == 'INFO' then return '\\nused_memory:0\\nmaxmemory:0' end
  return server.call(command, ...)
end
function redis.sha1hex(text)
  return string.format('%040x', server.call('INCR', 'fake-digests'))
end
"""


class _Server(fakeredis.FakeRedis):
    def evalsha(self, *given):
        try:
            return super().evalsha(*given)
        except redis.ResponseError as error:
            if "REFUSED " not in str(error):
                raise
            raise redis.ResponseError(str(error)[str(error).index("REFUSED ") :]) from None


def fake_store(settings: Settings, monkeypatch: pytest.MonkeyPatch) -> Store:
    server = fakeredis.FakeServer()
    _, _, steps = connection.SCRIPT.partition("\n")  # less the line of flags
    monkeypatch.setattr(connection, "SCRIPT", _PRELUDE + steps)
    monkeypatch.setattr(connection, "redis_client", lambda _: _Server(server=server, protocol=2))
    monkeypatch.setattr(WakeUpSender, "wake", lambda *_: True)
    return Store(settings)
