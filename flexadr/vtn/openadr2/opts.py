"""EiOpt."""

from dataclasses import replace

from flexadr.core.opt import ResourceOpt
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.opts import opt_from_wire
from flexadr.profiles.openadr2.parts import Target
from flexadr.profiles.openadr2.targets import check_device_classes
from flexadr.vtn.openadr2.backend import Backend, accepted
from flexadr.vtn.records import EnrolledVen


class OptExchange:
    def __init__(self, backend: Backend) -> None:
        self._opts = backend.opts

    async def create(self, message: messages.CreateOpt, ven: EnrolledVen) -> messages.Message:
        target = message.target
        if set(target.ven_ids) - {ven.id}:  # rule 208
            raise ApplicationError(Code.INVALID_ID, "an opt can name no other VEN")
        # Dropping a criterion that is not understood would turn a part into the whole site.
        if not target.ven_ids and replace(target, resource_ids=()) != Target():
            raise ApplicationError(
                Code.TARGET_MISMATCH, "aim an opt at the VEN or at its resources, by their IDs"
            )
        if replace(message.device_class or Target(), device_classes=()) != Target():  # rule 209
            raise ApplicationError(Code.INVALID_DATA, "oadrDeviceClass holds only device classes")
        opt = opt_from_wire(message)
        check_device_classes(opt.device_classes)
        if isinstance(opt, ResourceOpt):
            await self._opts.answer(ven.id, opt)
        else:
            await self._opts.schedule(ven.id, opt)
        return messages.CreatedOpt(result=accepted(message.request_id), opt_id=message.opt_id)

    async def cancel(self, message: messages.CancelOpt, ven: EnrolledVen) -> messages.Message:
        await self._opts.cancel(ven.id, message.opt_id)
        return messages.CanceledOpt(result=accepted(message.request_id), opt_id=message.opt_id)
