// Code generated from shared.h by scripts/generate.sh. DO NOT EDIT.
package native

const (
	Abi                 = 0x1
	StoreDual           = 0x0
	StoreOneLevel       = 0x1
	StoreTwoLevel       = 0x2
	StoreSelfLog        = 0x3
	StoreTrapLog        = 0x4
	StoreFenced         = 0x5
	StoreAny            = -0x1
	Traps               = 0x100
	Barriers            = 0x0
	HeaderBytes         = 0x8
	SizeBits            = 0x13
	SizeMask            = 0x7ffff
	LayoutBits          = 0x12
	LayoutMask          = 0x3ffff
	BytesLayout         = 0x1
	SlotsLayout         = 0x2
	SoftLayout          = 0x3
	WeakLayout          = 0x4
	EphemeronLayout     = 0x5
	PhantomLayout       = 0x6
	FirstLayout         = 0x7
	ShapeBytes          = 0x28
	BufferMax           = 0x10000
	ZeroingStep         = 0x8000
	CardShift           = 0x9
	CoarseShift         = 0xf
	CardDirty           = 0x1
	Protocol            = 0x6
	PageShift           = 0x15
	PageBytes           = 0x200000
	SmallPage           = 0x1000
	SmallMax            = 0x40000
	LargePrefix         = 0x8
	CardBytes           = 0x200
	PageCards           = 0x1000
	PageGroups          = 0x40
	Large               = 0x8000
	AlignmentShift      = 0x3d
	MostAlignment       = 0x1000
	Young               = 0x0
	Old                 = 0x1
	Colours             = 0x3
	Views               = 0x6
	PhaseTable          = 0x1
	PhaseOldShift       = 0x1
	PhaseOldMask        = 0xf
	PhaseOldWrap        = 0xc
	PhaseWary           = 0x20
	PhaseWhole          = 0x40
	PhaseUnmoved        = 0x80
	PhaseYoungShift     = 0x8
	SetFree             = 0x0
	SetReserved         = 0x1
	Pools               = 0x2
	SetEden             = 0x2
	SetSurvivors        = 0x4
	SetOld              = 0x5
	SetPromoted         = 0x6
	Sets                = 0x7
	OnlyPromoted        = 0x1
	ChunkMoved          = 0x1
	ChunkPinned         = 0x2
	ChunkInUse          = 0x4
	ChunkNoRoom         = 0x6
	ChunkStays          = 0x6
	ChunkDecided        = 0x7
	ChunkLarge          = 0x8
	ChunkAlignmentShift = 0x8
	ChunkBytesShift     = 0x10
	Unchosen            = 0x0
	Chosen              = 0x1
	Moving              = 0x2
	TailSlots           = 0x0
	TailData            = 0x40
	TailLarge           = 0x80
	ScanSimple          = 0x0
	ScanLong            = 0x1
	ScanSlotTail        = 0x2
	ScanWeak            = 0x3
	RosterGlobals       = 0x0
	RosterFinalizers    = 0x1
	RosterNotices       = 0x2
	RosterPins          = 0x3
	Rosters             = 0x4
	LinkHeld            = 0xffffffff
	Stretch             = 0x100
	RootClasses         = 0x20
	StackGap            = 0x40
	PatchStacks         = 0x40
	PatchGlobals        = 0x800
	OfStacks            = 0x0
	OfGlobals           = 0x1
	PatchKinds          = 0x2
	PatchOpen           = 0x0
	PatchWanted         = 0x1
	PatchTracked        = 0x2
	PatchQuiet          = 0x3
	PatchWritten        = 0x4
	GateOpen            = 0x0
	GateWatched         = 0x1
	GateClosing         = 0x2
	GateClosed          = 0x3
	BlockEntries        = 0xff
	StackLogged         = 0x2
	StackFree           = 0x3
	Stacks              = 0x4
	LogWords            = 0x2000
	LogBuffers          = 0x1000
	TableState          = 0x2
	Tables              = 0x3
	Detached            = 0x0
	Parked              = 0x1
	Running             = 0x2
	Asked               = 0x3
	StatusMask          = 0x3
	StatusBlockShift    = 0x2
	StatusBlockBits     = 0x1f
	NoRequest           = 0x0
	Taking              = 0x1
	Refused             = 0x2
	FirstTicket         = 0x3
	Lately              = 0x40
	BackingHuge         = 0x0
	BackingHugetlb      = 0x1
	BackingSmall        = 0x2
	MostGuards          = 0x40
	GuardBytes          = 0x1000
	Dozing              = 0x80000000
	MessageBytes        = 0x200
	JournalLines        = 0x40
	Idle                = 0x0
	YoungMark           = 0x1
	YoungRelocate       = 0x2
	OldMark             = 0x3
	OldRelocate         = 0x4
	Refine              = 0x5
	Activities          = 0x6
	MostExternalStep    = 0x2000000000000000
	LayoutWords         = 0x1000
	OutletBytes         = 0x40000
	AskMore             = 0x1
	AskNoMore           = 0x2
	AskSnapshot         = 0x3
	AskSerialShift      = 0x28
	Shares              = 0x8
	OfferGroups         = 0x7f
	OfferOld            = 0x80
	Magic               = 0x676364206865
	GreyOld             = 0x1
	GreyAgain           = 0x2
	GreyPieceShift      = 0x28
	GreyRange           = 0x6
	PieceWords          = 0x400
	TraceSteps          = 0x800
	TraceSlack          = 0x440
	MostFinds           = 0x200
	BatchGreys          = 0x40
	BatchCards          = 0x20
	ShareGreys          = 0x1000
	ShareReturned       = 0x0
	ShareOffered        = 0x1
	ShareTaken          = 0x2
	ShareRecalled       = 0x3
	CodeOk              = 0x0
	CodeOutOfMemory     = 0x1
	CodeBadArgument     = 0x2
	CodeLimit           = 0x3
	CodeSystem          = 0x4
	CodeMismatch        = 0x5
	CodeBroken          = 0x6
)

type Thread struct {
	BadMask      uint64
	Top          uint64
	Limit        uint64
	OldEnd       uint64
	OldView      uint64
	Span         uint64
	YoungMask    uint64
	Cards        uint64
	Coarse       uint64
	RootTop      uint64
	RootLimit    uint64
	RootBase     uint64
	ValueMask    uint64
	ValueMatch   uint64
	Shapes       uint64
	Log          uint64
	LogEnd       uint64
	StoreBarrier int64
}
type Extent struct {
	Start uint64
	End   uint64
}
type Rover struct {
	Card     uint64
	Supplies uint64
	Passed   uint64
}
type Copier struct {
	Room   [2]Extent
	Rover  Rover
	Step   uint64
	Copied uint64
}
type Page struct {
	Forwarding [2]uint32
	Cover      uint32
	Huge       uint8
	CanSpill   [2]uint8
	OldReady   uint8
	Pinned     uint32
}
type Chunk struct {
	Words uint64
	To    uint64
}
type Forwarding struct {
	Page    uint32
	Touched uint32
	Covered uint64
	Present [64]uint64
	Rank    [64]uint16
}
type Lead struct {
	Chunk uint64
	Gen   uint64
}
type Shape struct {
	Layout    uint64
	Map       uint64
	HeadBytes uint64
	LongMap   uint32
	Name      uint32
	Scan      uint64
}
type Roster struct {
	Made  uint64
	Free  uint64
	Queue uint64
}
type Roots struct {
	Base      uint64
	Bytes     uint64
	Address   uint64
	Depth     uint64
	Committed uint64
	User      uint32
	Next      uint32
}
type Patch struct {
	Start uint64
	End   uint64
	State uint64
}
type Tracking struct {
	Patches  [2]uint64
	BudgetNs uint64
	SpentNs  uint64
	Asked    uint32
	Refused  uint32
}
type Block struct {
	Next    uint32
	Count   uint32
	Entries [255]uint64
}
type Request struct {
	State uint64
	Least uint64
	Most  uint64
	Large uint64
	Got   Extent
	Fresh uint64
}
type Mutator struct {
	Fast           Thread
	Status         uint64
	SlowLoads      uint64
	Traps          uint64
	Held           uint64
	Request        Request
	Copier         Copier
	Tid            uint32
	FirstLog       uint32
	Cpu            uint64
	Name           [16]uint8
	Napping        uint32
	Assisting      uint32
	Phase          uint64
	BufferEnd      uint64
	Unzeroed       uint64
	BufferBytes    uint64
	Blocks         [2]uint32
	LogSpill       [2]uint64
	Heap           uint64
	Views          [2]uint64
	OneBehind      uint64
	Stale          uint64
	MerelyUnmarked uint64
	MerelyUnhealed uint64
	Offsets        uint64
	Batches        [2]uint64
	Rovers         [2]Rover
	OwnRoots       uint64
	Roots          uint64
	Hashes         uint64
	Lately         [64]uint32
	DebtNs         uint64
	UnpacedUntilNs uint64
	Returned       uint64
}
type Geometry struct {
	ControlBytes     uint64
	ControlFileBytes uint64
	Span             uint64
	Shift            uint64
	MaxBytes         uint64
	MaxThreads       uint64
	MaxGlobals       uint64
	MaxBlocks        uint64
	PoolBytes        uint64
	ArenaBytes       uint64
	MaxRootStacks    uint64
	RootStackBytes   uint64
	RootAreaBytes    uint64
	Backing          uint64
	Stress           uint64
	StoreBarrier     uint64
	Traps            uint64
	Mutators         uint64
	Pages            uint64
	Shapes           uint64
	Pool             uint64
	Blocks           uint64
	Logs             uint64
	RootStacks       uint64
	RootArea         uint64
	Journal          uint64
	Outlet           uint64
	Shares           uint64
	Patches          [2]uint64
	RosterSlots      [4]uint64
	RosterLinks      [4]uint64
	RosterYoung      [4]uint64
	Arenas           [2]uint64
	Undefined        uint64
	Freed            uint64
	Taken            uint64
	Holding          [2]uint64
	Spilt            [2]uint64
	Pooled           [2]uint64
	Sets             [7]uint64
	Touched          [2]uint64
	Marks            uint64
	Tails            uint64
	Live             uint64
	Summaries        uint64
	Spills           [2]uint64
	Cards            [3]uint64
	Coarse           [3]uint64
	Guards           [64]uint64
}
type Counters struct {
	YoungCycles          uint64
	OldCycles            uint64
	YoungNs              uint64
	OldNs                uint64
	RelocatedBytes       uint64
	PromotedBytes        uint64
	AllocatedBytes       uint64
	LiveBytes            uint64
	UsedBytes            uint64
	CommittedBytes       uint64
	HugeBytes            uint64
	MetadataBytes        uint64
	ExternalBytes        uint64
	WeakCleared          uint64
	Finalizable          uint64
	Stalls               uint64
	StallNs              uint64
	LongestStallNs       uint64
	YoungCyclesDuringOld uint64
	OverlappedCycles     uint64
	LazyMarks            uint64
	Checkpoints          uint64
	RememberedNs         uint64
	RefineNs             uint64
	SharedNs             uint64
	KeptPages            uint64
	Holds                uint64
	SkippedRoots         uint64
	SpiltObjects         uint64
	AssistedObjects      uint64
	AssistedGroups       uint64
	AssistedCards        uint64
	AssistNs             uint64
	HoldNs               uint64
	LongestHoldNs        uint64
	VerifiedCycles       uint64
}
type Event struct {
	Count    uint32
	Sleepers uint32
}
type Line struct {
	Warning uint8
	Text    [255]uint8
}
type Pace struct {
	From       uint64
	ExpectedNs uint64
	Limit      uint64
	Spare      uint64
	StartNs    uint64
}
type External struct {
	Added   uint64
	RingAt  uint64
	SlowAt  uint64
	Rung    uint32
	Slowing uint32
}
type LayoutCounts struct {
	Undefined uint64
	Freed     uint64
}
type Outlet struct {
	Asked    uint64
	Answered uint64
	Length   uint32
	Error    uint32
	Changed  Event
}
type Control struct {
	Magic            uint64
	Activity         uint64
	Geometry         Geometry
	HostAddress      uint64
	ValueMask        uint64
	ValueMatch       uint64
	Phase            uint64
	Relocation       [2]uint32
	Gates            [2]uint32
	PromotedLive     uint32
	AnyAligned       uint32
	Apart            [8]uint64
	Pending          uint32
	Threads          uint32
	Holding          uint64
	HeldPhase        uint64
	Resting          uint32
	Compacting       uint32
	Spilt            [2]uint32
	Capacity         uint64
	Top              uint64
	LowPages         uint64
	ReservedBytes    uint64
	ReserveWanted    uint64
	Supplies         uint64
	Largest          uint64
	RingAt           uint64
	UnusableBytes    uint64
	CommitBelow      uint64
	CommitNs         uint64
	Refused          uint32
	CommitWanted     uint32
	ControlCommitted uint64
	Bell             Event
	Paces            [2]Pace
	PaidNs           uint64
	LeastPaidNs      uint64
	Napping          uint32
	Queued           uint32
	MostNapping      uint64
	Spins            uint64
	Tickets          uint64
	FullsWanted      uint64
	FullsBegun       uint64
	FullsDone        uint64
	Progress         Event
	Shares           [8]uint32
	ToEvacuate       uint64
	ViewsWanted      uint32
	ViewsOpen        uint32
	ViewsKeepTables  uint32
	MainView         uint32
	PinnedPages      uint32
	ViewsErrno       uint32
	Closing          uint32
	AgentBell        Event
	AgentDone        Event
	Stacks           [4]uint64
	Waiting          [4]uint64
	Blocks           uint64
	Shapes           uint64
	PoolUsed         uint64
	Logs             uint64
	LogBell          Event
	External         External
	Layouts          LayoutCounts
	Rosters          [4]Roster
	RootStacks       uint64
	FreeRoots        [32]uint64
	Carved           uint64
	Tracking         Tracking
	JournalWanted    uint64
	LinesWritten     uint64
	LinesRead        uint64
	JournalBell      Event
	Outlet           Outlet
	Counters         Counters
	Broken           uint64
	BrokenWhy        [512]uint8
}
type Finds struct {
	Slots [512]uint64
	Refs  [512]uint64
	Leads [512]Lead
}
type Marked struct {
	Grey  uint64
	Slots uint64
	Words uint32
	Tail  uint32
}
type Tracer struct {
	Bad        uint64
	Immediates uint64
	Stale      uint64
	Good       [2]uint64
	Left       uint64
	Traced     uint64
	Rooting    uint64
	Marked     uint64
	Streaks    uint64
	Depth      uint64
	Asides     uint64
	Copier     Copier
	Aside      [3136]uint64
	Finds      Finds
	Batch      [64]Marked
}
type Card struct {
	Number uint64
	Slots  uint64
}
type CardList struct {
	Young    uint64
	Promoted uint64
	Marking  uint64
	Unread   uint64
	Last     Extent
	Count    uint64
	Done     uint64
	Cards    [4096]Card
}
type Share struct {
	Tracer Tracer
	Greys  [4096]uint64
	Cards  CardList
}
