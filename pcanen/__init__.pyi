from .cycle.offline.analyze import analyze as analyze
from .cycle.online.assimilate import assimilate as assimilate
from .cycle.online.twin import twin as twin
from .cycle.preset import preset as preset
from .geometry.grid import Grid as Grid
from .geometry.localization import Localization as Localization
from .methods.filters import ESRF as ESRF
from .methods.filters import EnOI as EnOI
from .methods.sources.constructed import ConstructedAnalogs as ConstructedAnalogs
from .methods.sources.emulated import EmulatedMembers as EmulatedMembers
from .methods.sources.learned import LearnedErrors as LearnedErrors
from .methods.sources.library import LibraryDraw as LibraryDraw
from .methods.sources.library import NearestAnalogs as NearestAnalogs
from .models.atmosphere import Atmosphere as Atmosphere
from .models.double_gyre import DoubleGyre as DoubleGyre
from .models.lorenz96 import MultiscaleL96 as MultiscaleL96
from .models.observing import ObservingNetwork as ObservingNetwork
from .models.observing import Stations as Stations
from .networks.network import Network as Network
from .observations.table import Observations as Observations
from .support.errors import DivergenceError as DivergenceError
from .support.errors import PcanenError as PcanenError
from .support.errors import PcanenWarning as PcanenWarning
from .training.train import train as train
from .update.serial import serial_update as serial_update
from .verification.verify import verify as verify

__version__: str
