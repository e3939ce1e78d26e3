"""The clients of the three services, as the settings describe them."""

from ingest.app import App
from ingest.settings import reveal
from sources.cbr import Cbr
from sources.http import HttpClient, trust_also
from sources.ice.client import Ice
from sources.iss.client import Iss
from sources.iss.login import Credentials, Login


class Services:
    def __init__(self, app: App) -> None:
        self.app, settings = app, app.settings
        trust_also(app.session, settings.extra_ca)
        trusted = str(settings.ca_bundle) if settings.ca_bundle else None
        rate, deadline = settings.requests_per_second, settings.request_deadline_seconds
        self.http = HttpClient(app.session, app.clock, rate, deadline, trusted)
        token, password = reveal(settings.iss_token), reveal(settings.iss_password)
        credentials = Credentials(token, settings.iss_user, password, settings.passport_url)
        self.iss_login = Login(self.http, credentials)
        self.iss = Iss(self.iss_login, settings.iss_url, settings.iss_delay_seconds)
        self.ice = Ice(self.http, settings.ice_url)
        self.cbr = Cbr(self.http, settings.cbr_url)
