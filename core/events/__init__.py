"""One way to say "this chip fails": quantities against limits, composed over a datasheet and its conditions."""

from core.events.breakdowns import Breakdowns
from core.events.composites import AnyOf, WorstOver
from core.events.controls import Controls
from core.events.datasheet import Datasheet
from core.events.embedding import Embedding
from core.events.event import Event
from core.events.margin import Margin, Quantity

__all__ = ["AnyOf", "Breakdowns", "Controls", "Datasheet", "Embedding", "Event", "Margin", "Quantity", "WorstOver"]
