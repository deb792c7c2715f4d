package hazard

import (
	"strings"

	"github.com/tilecast/tilecast/pkg/its"
)

// kind is an ETSI cause and sub-cause, or one of the three kinds without a cause.
type kind struct {
	cause its.CauseCodeType
	sub   int
}

// The ETSI causes that feeds have.
const (
	trafficCondition  its.CauseCodeType = 1
	accident          its.CauseCodeType = 2
	roadworks         its.CauseCodeType = 3
	impassability     its.CauseCodeType = 5
	adhesion          its.CauseCodeType = 6
	aquaplaning       its.CauseCodeType = 7
	surface           its.CauseCodeType = 9
	obstacle          its.CauseCodeType = 10
	animal            its.CauseCodeType = 11
	people            its.CauseCodeType = 12
	wrongWay          its.CauseCodeType = 14
	rescue            its.CauseCodeType = 15
	wind              its.CauseCodeType = 17
	visibility        its.CauseCodeType = 18
	precipitation     its.CauseCodeType = 19
	violence          its.CauseCodeType = 20
	slowVehicle       its.CauseCodeType = 26
	stationaryVehicle its.CauseCodeType = 94
	emergencyVehicle  its.CauseCodeType = 95
	collisionRisk     its.CauseCodeType = 97
	danger            its.CauseCodeType = 99
)

var (
	// harmless is never a warning.
	harmless = kind{}
	// measure is a warning only by its cause, or as part of another. A closure is one in any case.
	measure, laneClosure, roadClosure = kind{sub: 1}, kind{sub: 2}, kind{sub: 3}
)

// Sub-causes of roadworks.
const closedRoad, movingClosure, closedLane = 1, 3, 4

// row gives the kind of some values of an element. The value * stands for all that no row names.
type row struct {
	kind   kind
	values string
}

// table has each record type, the element that says what such a record is about, and the kinds of its values.
var table = []struct {
	recordType, element string
	rows                []row
}{
	{"Accident", "accidentType", []row{
		{kind{accident, 1}, "multivehicleAccident multipleVehicleAccident multipleVehicleCollision"},
		{kind{accident, 2}, "seriousAccident seriousInjuryOrFatalAccident"},
		{kind{accident, 3}, "accidentInvolvingHeavyLorries jackknifedArticulatedLorry overturnedHeavyLorry"},
		{kind{accident, 4}, "accidentInvolvingBuses"},
		{kind{accident, 5}, "accidentInvolvingHazardousMaterials accidentInvolvingRadioactiveMaterial chemicalSpillageAccident"},
		{kind{accident, 0}, "*"},
	}},
	{"AbnormalTraffic", "abnormalTrafficType", []row{
		{kind{trafficCondition, 5}, "stationaryTraffic queuingTraffic"},
		{kind{trafficCondition, 1}, "heavyTraffic"},
		{kind{trafficCondition, 0}, "*"},
	}},
	{"AbnormalTraffic", "relativeTrafficFlow", []row{
		{harmless, "trafficFlowNormal trafficLighterThanNormal trafficVeryMuchLighterThanNormal"},
		{kind{trafficCondition, 1}, "*"},
	}},
	{"VehicleObstruction", "vehicleObstructionType", []row{
		{kind{stationaryVehicle, 2}, "brokenDownVehicle brokenDownBus brokenDownHeavyLorry"},
		{kind{stationaryVehicle, 3}, "damagedVehicle"},
		{kind{stationaryVehicle, 6}, "vehicleOnFire"},
		{kind{wrongWay, 2}, "vehicleOnWrongCarriageway"},
		{kind{slowVehicle, 0}, "slowVehicle dangerousSlowMovingVehicle trackLayingVehicle trackedVehicle"},
		{kind{slowVehicle, 1}, "slowMovingMaintenanceVehicle winterMaintetanceVehicleInTransfer"},
		{kind{slowVehicle, 3}, "abnormalLoad longLoad vehicleWithOverheightLoad specialPermitTransport"},
		{kind{slowVehicle, 4}, "vehicleWithOverwideLoad"},
		{kind{slowVehicle, 5}, "convoy militaryConvoy"},
		{kind{slowVehicle, 6}, "snowplough"},
		{kind{slowVehicle, 8}, "saltingOrGrittingVehicleInUse"},
		{kind{emergencyVehicle, 1}, "highSpeedEmergencyVehicle"},
		{kind{rescue, 1}, "emergencyVehicle"},
		{kind{rescue, 4}, "medicalEmergency"},
		{kind{collisionRisk, 9}, "recklessDriver highSpeedChase"},
		{kind{danger, 0}, "overheightVehicle prohibitedVehicleOnTheRoad prohibitedVehicleOnTheRoadway unlitVehicleOnTheRoad vehicleCarryingHazardousMaterials"},
		{kind{stationaryVehicle, 0}, "*"},
	}},
	{"GeneralObstruction", "obstructionType", []row{
		{kind{accident, 7}, "unprotectedAccidentArea"},
		{kind{accident, 0}, "airCrash railCrash"},
		{kind{people, 0}, "peopleOnRoadway"},
		{kind{people, 1}, "childrenOnRoadway"},
		{kind{people, 2}, "cyclistsOnRoadway"},
		{kind{rescue, 0}, "rescueAndRecoveryWork clearanceWork"},
		{kind{collisionRisk, 9}, "recklessDriver highSpeedChase"},
		{kind{danger, 0}, "explosion explosionHazard houseFire industrialAccident"},
		{kind{surface, 0}, "severeFrostDamagedRoadway"},
		{kind{adhesion, 0}, "spillageOnTheRoad spillageOccurringFromMovingVehicle"},
		{kind{obstacle, 1}, "shedLoad objectsFallingFromMovingVehicle"},
		{kind{obstacle, 0}, "*"},
	}},
	{"AnimalPresenceObstruction", "animalPresenceType", []row{
		{kind{animal, 1}, "wildAnimalsOnTheRoad"},
		{kind{animal, 2}, "herdOfAnimalsOnTheRoad"},
		{kind{animal, 3}, "smallAnimalsOnTheRoad"},
		{kind{animal, 4}, "largeAnimalsOnTheRoad"},
		{kind{animal, 0}, "*"},
	}},
	{"EnvironmentalObstruction", "environmentalObstructionType", []row{
		{kind{obstacle, 5}, "fallenTrees"},
		{kind{adhesion, 11}, "flooding flashFloods sewerOverflow"},
		{kind{visibility, 2}, "smokeOrFumes"},
		{kind{surface, 1}, "rockfalls"},
		{kind{surface, 4}, "subsidence"},
		{kind{surface, 10}, "forestFire grassFire seriousFire"},
		{kind{surface, 0}, "*"},
	}},
	{"InfrastructureDamageObstruction", "infrastructureDamageType", []row{
		{kind{obstacle, 0}, "fallenPowerCables"},
		{kind{danger, 0}, "gasLeak"},
		{measure, "weakBridge damagedCrashBarrier damagedGantry"},
		{kind{surface, 0}, "*"},
	}},
	{"NonWeatherRelatedRoadConditions", "nonWeatherRelatedRoadConditionType", []row{
		{kind{adhesion, 2}, "dieselOnRoad petrolOnRoad"},
		{kind{adhesion, 3}, "mudOnRoad"},
		{kind{adhesion, 7}, "oilOnRoad"},
		{kind{adhesion, 8}, "looseChippings"},
		{kind{adhesion, 0}, "slipperyRoad leavesOnRoad looseSandOnRoad"},
		{kind{surface, 0}, "*"},
	}},
	{"WeatherRelatedRoadConditions", "weatherRelatedRoadConditionType", []row{
		{kind{adhesion, 1}, "rime"},
		{kind{adhesion, 4}, "deepSnow freshSnow looseSnow packedSnow slushOnRoad slushStrings snow snowDrifts snowOnTheRoad"},
		{kind{adhesion, 5}, "freezingOfWetRoads ice iceBuildUp iceWithWheelBarTracks icyPatches wetAndIcyRoad"},
		{kind{adhesion, 6}, "blackIce freezingRain glaze"},
		{kind{adhesion, 0}, "slippery slipperyRoad roadSurfaceMelting freezingPavements"},
		{kind{aquaplaning, 0}, "surfaceWater streamingWater"},
		{harmless, "*"},
	}},
	{"PoorEnvironmentConditions", "poorEnvironmentType", []row{
		{kind{visibility, 0}, "visibilityReduced sprayHazard severeSmog"},
		{kind{visibility, 1}, "fog denseFog freezingFog moderateFog patchyFog"},
		{kind{visibility, 2}, "smokeHazard nearbyFire"},
		{kind{visibility, 3}, "blowingSnow whiteOut"},
		{kind{visibility, 6}, "lowSunGlare"},
		{kind{visibility, 7}, "sandStorms blowingDust"},
		{kind{visibility, 8}, "swarmsOfInsects"},
		{kind{precipitation, 1}, "heavyRain"},
		{kind{precipitation, 2}, "snowfall heavySnowfall sleet rainChangingToSnow"},
		{kind{precipitation, 3}, "hail damagingHail"},
		{kind{wind, 0}, "badWeather"},
		{kind{wind, 1}, "strongWinds crosswinds gales gustyWinds stormForceWinds strongGustsOfWind veryStrongGustsOfWind"},
		{kind{wind, 3}, "hurricaneForceWinds"},
		{kind{wind, 4}, "thunderstorms"},
		{kind{wind, 5}, "tornadoes"},
		{kind{wind, 6}, "blizzard winterStorm"},
		{kind{adhesion, 1}, "frost heavyFrost"},
		{harmless, "*"},
	}},
	{"Conditions", "drivingConditionType", []row{
		{kind{impassability, 0}, "impossible"},
		{kind{danger, 0}, "hazardous veryHazardous"},
		{kind{adhesion, 0}, "winterConditions"},
		{harmless, "*"},
	}},
	{"MaintenanceWorks", "roadMaintenanceType", []row{
		{kind{slowVehicle, 6}, "snowploughsInUse"},
		{kind{slowVehicle, 8}, "saltingInProgress"},
		{kind{roadworks, 0}, "*"},
	}},
	{"ConstructionWorks", "constructionWorkType", []row{{kind{roadworks, 0}, "*"}}},
	{"RoadOrCarriagewayOrLaneManagement", "roadOrCarriagewayOrLaneManagementType", []row{
		{roadClosure, "roadClosed carriagewayClosures closedPermanentlyForTheWinter"},
		{laneClosure, "laneClosures doNotUseSpecifiedLanesOrCarriageways singleAlternateLineTraffic"},
		{kind{roadworks, 0}, "newRoadworksLayout"},
		{kind{slowVehicle, 0}, "rollingRoadBlock"},
		{harmless, "roadCleared carPoolLaneInOperation rushHourLaneInOperation"},
		{measure, "*"},
	}},
	{"SpeedManagement", "speedManagementType", []row{{harmless, "policeSpeedChecksInOperation doNotSlowdownUnnecessarily"}, {measure, "*"}}},
	{"GeneralNetworkManagement", "generalNetworkManagementType", []row{
		{kind{impassability, 0}, "bridgeSwingInOperation"},
		{harmless, "rampMeteringInOperation tollGatesOpen"},
		{measure, "*"},
	}},
	{"GeneralInstructionOrMessageToRoadUsers", "generalInstructionToRoadUsersType", []row{{measure, "*"}}},
	{"WinterDrivingManagement", "winterEquipmentManagementType", []row{{kind{adhesion, 4}, "useSnowChains useSnowChainsOrTyres"}, {measure, "*"}}},
	{"RoadsideAssistance", "roadsideAssistanceType", []row{
		{kind{rescue, 2}, "airAmbulance helicopterRescue"},
		{kind{rescue, 1}, "emergencyServices firstAid"},
		{kind{rescue, 7}, "vehicleRecovery vehicleRepair"},
		{harmless, "*"},
	}},
	{"AuthorityOperation", "authorityOperationType", []row{
		{kind{rescue, 3}, "accidentInvestigationWork bombSquadInAction juridicalReconstruction policeInvestigation"},
		{harmless, "*"},
	}},
	{"DisturbanceActivity", "disturbanceActivityType", []row{
		{kind{people, 0}, "crowd demonstration march sightseersObstructingAccess"},
		{kind{obstacle, 0}, "blockadeOrBarrier filterBlockade"},
		{kind{slowVehicle, 0}, "goSlowOperation"},
		{kind{violence, 0}, "attack attackOnVehicle gunfireOnRoadway peopleThrowingObjectsOnTheRoad riot terroristIncident"},
		{kind{danger, 0}, "radioactiveLeakAlert toxicCloudAlert"},
		{harmless, "*"},
	}},
	{"GenericSituationRecord", "", []row{{measure, "*"}}},
	{"", "causeType", []row{
		{kind{accident, 0}, "accident"},
		{kind{roadworks, 0}, "roadMaintenance constructionWork"},
		{kind{trafficCondition, 0}, "abnormalTraffic congestion"},
		{kind{stationaryVehicle, 0}, "vehicleObstruction"},
		{kind{obstacle, 0}, "obstruction"},
		{kind{animal, 0}, "animalPresence"},
		{kind{surface, 0}, "environmentalObstruction infrastructureDamageObstruction infrastructureFailure nonWeatherRelatedRoadConditions"},
		{kind{adhesion, 0}, "weatherRelatedRoadConditions frost"},
		{kind{wind, 0}, "poorEnvironment poorWeather"},
		{harmless, "*"},
	}},
	{"work-zone", "event_type", []row{{kind{roadworks, 0}, "work-zone"}}},
}

// byValue is the table by element and value, and byType by record type, for a record that gives no value.
var byValue, byType = func() (map[[2]string]kind, map[string]kind) {
	values, types := map[[2]string]kind{}, map[string]kind{}
	for _, entry := range table {
		for _, r := range entry.rows {
			for value := range strings.FieldsSeq(r.values) {
				values[[2]string{entry.element, value}] = r.kind
			}
		}
		if _, taken := types[entry.recordType]; !taken {
			types[entry.recordType] = values[[2]string{entry.element, "*"}]
		}
	}
	return values, types
}()
