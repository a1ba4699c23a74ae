"""The files below a folder's URL. A listing is complete, or it is an error."""

import posixpath
import re
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from urllib.parse import quote, unquote, urljoin, urlsplit

from ecgzip.errors import InputError
from ecgzip.system.names import url_label
from ecgzip.system.ranges.local import MOST_REQUESTS
from ecgzip.system.ranges.remote import CACHED
from ecgzip.system.ranges.transports import Passing, fetch, file_system, is_web, retried

_DEEPEST = 32  # folders; more are a link that leads back to its own folder


def is_folder(url: str) -> bool:
    """A web server calls any page with links a folder, so the name counts first."""
    if (place := (url := url.removeprefix(CACHED)).partition("?")[0]).endswith(("/", ".zip")):
        return place.endswith("/")
    if is_web(url):
        return not fetch(url, 0, 2).data.startswith(b"PK")
    system, path = file_system(url)
    return retried(url, lambda: system.invalidate_cache() or system.isdir(path))


def url_under(url: str, path: str) -> str:
    if not is_web(url.removeprefix(CACHED)):
        return f"{url.rstrip('/')}/{path}"
    address, mark, query = url.partition("?")
    return f"{address.rstrip('/')}/{quote(path, errors='surrogateescape')}{mark}{query}"


def files_under(url: str) -> list[str]:
    """Their paths below a folder's URL. A web server has to list them in index pages."""
    if is_web(url := url.removeprefix(CACHED)):
        return _Site(url).files()
    system, path = file_system(url.rstrip("/") + "/")
    found = retried(url, lambda: system.invalidate_cache() or system.find(path))
    top = path.rstrip("/") + "/"
    return [place.removeprefix(top) for place in found if place.startswith(top) and not place.endswith("/")]


class _Page(HTMLParser):
    def __init__(self, html: str) -> None:
        super().__init__()
        self.links, self.text, self.open, self.asks_password = list[str](), "", set[str](), False
        self.feed(html)

    def handle_starttag(self, tag: str, attributes: list[tuple[str, str | None]]) -> None:
        found = dict(attributes)
        self.links += filter(None, [found.get("href")] * (tag == "a"))
        self.asks_password |= (found.get("type") or "").lower() == "password"
        self.open |= {tag} & {"html", "body"}

    def handle_endtag(self, tag: str) -> None:
        if tag in ("html", "body"):
            self.open.clear()

    def handle_data(self, data: str) -> None:
        self.text += data


class _Site:
    def __init__(self, url: str) -> None:
        self._url = url
        self._has_titles = False  # the top page says that it is an index, so the others must say so too

    def files(self) -> list[str]:
        files, seen, folders = set[str](), {""}, [""]
        with ThreadPoolExecutor(MOST_REQUESTS) as pool:
            for _ in range(_DEEPEST):
                found = set[str]()
                for paths in list(pool.map(self._entries, folders)):
                    # Some servers write a folder's link without its slash.
                    is_marked = any(path.endswith("/") for path in paths)
                    unclear = [path for path in paths if not is_marked and not re.search(r"\.[A-Za-z]\w*$", path)]
                    found |= paths.difference(unclear).union(pool.map(self._marked, unclear))
                files |= {path for path in found if not path.endswith("/")}
                if not (folders := sorted(found - files - seen)):
                    return sorted(files)
                seen.update(folders)
        raise self._error(folders[0], f"it lies more than {_DEEPEST} folders deep, as if a link led back")

    def _marked(self, path: str) -> str:
        try:
            answer = fetch(url_under(self._url, path), 0, 1)
        except InputError as error:
            if isinstance(error.__cause__, FileNotFoundError):  # a link that leads nowhere
                return path
            raise
        return path + "/" * (urlsplit(answer.url).path.endswith("/") or "html" in answer.media_type)

    def _entries(self, folder: str) -> set[str]:
        """The paths from the top that a folder's page links to, as far as they lie below that folder."""
        address, page = retried(url_under(self._url, folder), lambda: self._page(folder))
        here, host = _path_of(address).rstrip("/") + "/", urlsplit(address).netloc
        if folder and not here.endswith(f"/{folder}"):
            raise self._error(folder, "its server leads to another page, perhaps to log in")
        base = address.partition("?")[0].rstrip("/") + "/"
        links = {_path_of(link) for href in page.links if urlsplit(link := urljoin(base, href)).netloc == host}
        below = {folder + link.removeprefix(here) for link in links if link.startswith(here) and link != here}
        parent, name = posixpath.split(here.rstrip("/"))
        leads_up = any(href.rstrip("/") == ".." for href in page.links)
        leads_up |= bool(parent.strip("/")) and f"{parent}/" in links
        is_titled = leads_up or bool(re.search("(?i)index of|listing", page.text))
        is_titled |= bool(name) and (f"{name}/" in page.text or f"/{name}" in page.text)
        # An error page may name the folder too, so a page without files has to be surer than one with some.
        is_empty = leads_up or re.search(rf"(?i)(index of|listing (for|of|directory)) .*{re.escape(name)}", page.text)
        is_index = (is_titled or not self._has_titles) if below else is_empty
        if page.asks_password or (folder and not is_index):
            raise self._error(folder, "its page is no index of files, and may ask to log in")
        self._has_titles |= is_titled and not folder
        return below

    def _page(self, folder: str) -> tuple[str, _Page]:
        answer = fetch(url_under(self._url, folder), 0, None)
        if (page := _Page(answer.data.decode(errors="replace"))).open:
            raise Passing("its index page is cut short")
        return answer.url, page

    def _error(self, folder: str, cause: str) -> InputError:
        remedy = "read the records from a pack, which needs no listing"
        return InputError(f"cannot be listed: {cause}", remedy, subject=url_label(url_under(self._url, folder)))


def _path_of(url: str) -> str:
    path = unquote(urlsplit(url).path, errors="surrogateescape") or "/"
    return posixpath.normpath(path).rstrip("/") + "/" * (path.endswith(("/", "/.", "/..")))
